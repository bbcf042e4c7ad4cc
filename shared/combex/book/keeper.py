"""The keeper of one book: every message and every timer comes through `step`."""

from collections.abc import Container, Iterable, Mapping

from combex.book import commands
from combex.book import messages as letters
from combex.book.answers import BookStatus, OpenOrders, Rejection
from combex.book.auction.scheduler import Auctioneer
from combex.book.commands import Request
from combex.book.cross_book.holds import REMINDER_SECONDS, Participant, is_own, settle
from combex.book.messages import Decision, Letter
from combex.book.names import order_number
from combex.book.orders.cancels import Withdrawals, select
from combex.book.orders.entry import enter
from combex.book.orders.expiry import Lapses
from combex.book.state.events import Checkpointed, Delivered, HaltChanged, Held, OrderChanged, TookOver
from combex.book.state.order import ExecType
from combex.book.state.snapshot import take_snapshot
from combex.book.timer import Repeat
from combex.book.unit_of_work import Turn
from combex.market.rejection import Rejected


class Keeper:
    """Whoever runs a keeper must store each turn's entry, behind the fence, before it answers.

    If that fails, the book is ahead of the journal, and both book and keeper must be thrown away.
    """

    def __init__(
        self, turn: Turn, owner: str, books: Container[str], heartbeats: Mapping[str, float]
    ) -> None:
        """Take over the turn's book. `books` names those that exist; `heartbeats` is by account."""
        self.book = book = turn.book
        self._rules = turn.rules
        self._owner = owner
        turn.record(TookOver(owner))
        self._auctioneer = Auctioneer(book, books)
        self._lapses = Lapses(book, heartbeats, turn.now)
        self._withdrawals = Withdrawals()
        self._participant = Participant()
        self._redeliveries = Repeat(REMINDER_SECONDS)
        # What the last keeper left undecided is aborted. The other books learn it when they ask.
        for number, hold in list(book.holds.items()):
            if is_own(book, hold):
                settle(turn, Decision(book.name, number))
        self._want_every_auction(turn)
        turn.wake_by(turn.now)

    def step(self, messages: Iterable[Request | Letter], now: float) -> Turn:
        turn = Turn(self.book, self._rules, now)
        self._lapses.sweep(turn)
        self._auctioneer.stop_what_may_not_trade(turn)
        for message in messages:
            if not isinstance(message, Request):
                self._read(turn, message)
                continue
            try:
                self._obey(turn, message)
            except Rejected as error:
                turn.answer(message, Rejection.of(error))
        self._auctioneer.advance(turn)
        self._withdrawals.answer_those_done(turn)
        self._participant.remind(turn)
        if self._redeliveries.is_due(turn, needed=bool(self.book.undelivered)):
            for decision in self.book.undelivered.values():
                turn.send(decision.book, decision)
        self._lapses.sweep(turn)  # Again, so that the new orders' timers count towards `wake_at`.
        return turn

    def checkpoint(self, turn: Turn) -> None:
        turn.record(Checkpointed(take_snapshot(self.book).digest()))

    def _obey(self, turn: Turn, request: Request) -> None:
        command = request.command
        if not isinstance(command, commands.Describe):
            turn.confirm_ownership()
        match command:
            case commands.Enter():
                self._enter(turn, request, command)
            case commands.Withdraw():
                self._withdrawals.withdraw(turn, request, command)
            case commands.WithdrawAll():
                self._withdrawals.withdraw_all(turn, request, command)
            case commands.ListOrders():
                turn.answer(request, self._list(command))
            case commands.CallAuction():
                self._auctioneer.call(request, command)
            case commands.SetHalted():
                if command.halted != self.book.halted:
                    turn.record(HaltChanged(command.halted))
                    self._auctioneer.stop_what_may_not_trade(turn)
                    self._want_every_auction(turn)
                turn.answer(request, self._status())
            case commands.Describe():
                turn.answer(request, self._status())

    def _read(self, turn: Turn, letter: Letter) -> None:
        match letter:
            case letters.Solved() | letters.Failed():
                if auction := self._auctioneer.find(letter.attempt):
                    auction.on_answer(turn, letter)
            case letters.Copy():
                if auction := self._auctioneer.find(letter.attempt):
                    auction.on_copy(turn, letter)
            case letters.Granted():
                self._answer_holder(turn, letter)
            case letters.Applied():
                if (letter.book, letter.hold) in self.book.undelivered:
                    turn.record(Delivered(letter.book, letter.hold))
            case letters.CopyRequest() | letters.HoldRequest():
                self._participant.receive(turn, letter)
            case letters.Decision():
                self._want_auction_after(turn, self.book.holds.get(letter.hold))
                self._participant.receive(turn, letter)

    def _enter(self, turn: Turn, request: Request, command: commands.Enter) -> None:
        recorded = len(turn.events)
        turn.answer(request, enter(turn, command))
        expiry = None
        for event in turn.events[recorded:]:
            if not isinstance(event, OrderChanged):
                continue
            if event.exec_type is ExecType.NEW:
                self._lapses.watch(event.order, turn.now)
            if event.order.contract.expiry != expiry:
                expiry = event.order.contract.expiry
                self._auctioneer.want(turn, expiry)

    def _answer_holder(self, turn: Turn, granted: letters.Granted) -> None:
        """A hold that is in no committed match and no running auction can never be in one: abort it."""
        auction = self._auctioneer.find(granted.attempt)
        if decision := self.book.undelivered.get((granted.book, granted.hold)):
            turn.send(granted.book, decision)
        elif auction is None or not auction.on_grant(turn, granted):
            turn.confirm_ownership()
            turn.send(granted.book, Decision(granted.book, granted.hold))

    def _want_auction_after(self, turn: Turn, hold: Held | None) -> None:
        """Quantity that comes out of a hold has missed its own book's auctions."""
        for order_id in hold.quantities if hold else ():
            self._auctioneer.want(turn, self.book.orders[order_id].contract.expiry)

    def _want_every_auction(self, turn: Turn) -> None:
        for expiry in sorted(self.book.markets):
            self._auctioneer.want(turn, expiry)

    def _list(self, command: commands.ListOrders) -> OpenOrders:
        chosen = select(self.book, command.account, command.underlying, command.expiry)
        later = [order for order in chosen if order_number(order.order_id) > command.after]
        later.sort(key=lambda order: order_number(order.order_id))
        return OpenOrders(later[: command.limit], more=len(later) > command.limit)

    def _status(self) -> BookStatus:
        return BookStatus(
            book=self.book.name,
            owner=self._owner,
            halted=self.book.halted,
            sequence=self.book.sequence,
            open_orders=len(self.book.orders),
            markets=len(self.book.markets),
            holds=len(self.book.holds),
            auctions_running=len(self._auctioneer.running),
            last_auction=self._auctioneer.last_result,
        )
