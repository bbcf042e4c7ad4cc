"""The keeper of one book: every message and every timer comes through `step`."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial

from combex.book import commands, messages
from combex.book.answers import BookStatus, OpenOrders
from combex.book.auction.scheduler import AuctionScheduler
from combex.book.auction.verification import JobOutcome, Unverified, Verified, Verifying
from combex.book.commands import Request
from combex.book.cross_book.holds import (
    REMINDER_SECONDS,
    Participant,
    apply_decision,
    cancel_self_traded,
    is_own,
)
from combex.book.margin.custodian import Custodian
from combex.book.margin.desk import MarginCheck, MarginDesk
from combex.book.margin_messages import ToCustodian, ToMarginDesk
from combex.book.messages import Decision, PeerMessage
from combex.book.names import COLLATERAL, order_number
from combex.book.orders.cancels import Cancels, select
from combex.book.orders.entry import submit_orders
from combex.book.orders.expiry import OrderExpiry
from combex.book.orders.protection import free_what_has_passed, protect
from combex.book.orders.quotes import set_quotes
from combex.book.orders.repeats import first_outcome, note_outcome
from combex.book.orders.sequencer import Sequencer
from combex.book.orders.survey import survey
from combex.book.orders.waiting import WaitingRequests
from combex.book.state.events import Checkpointed, Delivered, Event, HaltChanged, Held, OrderChanged, TookOver
from combex.book.state.margin_events import EnrolmentLapsed, MarginClosed
from combex.book.state.order import ExecType
from combex.book.state.snapshot import take_snapshot
from combex.book.timer import Repeat
from combex.book.unit_of_work import UnitOfWork
from combex.market.rejection import Code, Rejected

StepInput = Request | PeerMessage | JobOutcome | ToCustodian | ToMarginDesk
"""Never a `Solved`: its certificate is verified first, which can take too long for a step."""


class Keeper:
    """Whoever runs a keeper must store each step's entry, behind the fence, before it answers.

    If that fails, the book is ahead of the journal, and both book and keeper must be thrown away.
    """

    def __init__(
        self, work: UnitOfWork, owner: str, books: Collection[str], heartbeats: Mapping[str, float]
    ) -> None:
        """Take over the book. `books` names those that exist; `heartbeats` is by account."""
        self.book = book = work.book
        self._rules = work.rules
        self._owner = owner
        work.record(TookOver(owner))
        margined, is_custodian = work.rules.margin.enabled, book.name == COLLATERAL
        self._custodian = Custodian(work, books) if margined and is_custodian else None
        self._margin = MarginDesk(work) if margined and not is_custodian else None
        if book.holdings.is_open and not margined:
            work.record(MarginClosed())
        if book.custody.enrolled and not margined:
            work.record(EnrolmentLapsed())
        self._scheduler = AuctionScheduler(book, books)
        self._expiry = OrderExpiry(book, heartbeats, work.now)
        self._cancels = Cancels()
        self._sequencer = Sequencer()
        self._requests = WaitingRequests(
            self._execute, self._margin.finish if self._margin else lambda _: None
        )
        self._participant = Participant()
        self._redeliveries = Repeat(REMINDER_SECONDS)
        # What the last keeper left undecided is aborted. The other books learn it when they ask.
        for number, hold in list(book.holds.items()):
            if is_own(book, hold):
                apply_decision(work, Decision(book.name, number))
        self._want_every_auction(work)
        self._allowances_seen = book.sequence
        work.wake_by(work.now)

    def step(self, messages: Iterable[StepInput], now: float) -> UnitOfWork:
        work = UnitOfWork(self.book, self._rules, now)
        self._expiry.sweep(work)
        free_what_has_passed(work)
        self._scheduler.stop_what_may_not_trade(work)
        for message in messages:
            if isinstance(message, Request):
                if self._sequencer.admits(work, message):
                    self._requests.take(work, message)
            elif isinstance(message, ToCustodian):
                if self._custodian:
                    self._custodian.receive(work, message)
            elif isinstance(message, ToMarginDesk):
                if self._margin:
                    self._requests.resume(work, self._margin.receive(work, message))
            else:
                self._read(work, message)
                self._requests.resume(work)  # Before the next hold, or a run of them could keep one out.
        self._requests.resume(work)
        self._scheduler.advance(work)
        if self._requests.resume(work):
            work.wake_by(now)  # For the auctions that these want.
        if part := self._margin or self._custodian:
            part.advance(work)
        self._cancels.answer_those_done(work)
        self._participant.answer_deferred(work)
        self._participant.remind(work)
        if self._redeliveries.is_due(work, needed=bool(self.book.undelivered)):
            for decision in self.book.undelivered.values():
                work.send(decision.book, decision)
        self._expiry.sweep(work)  # Again, so that the new orders' timers count towards `wake_at`.
        self._sequencer.note_answers(work)
        free_what_has_passed(work)
        if self.book.allowances_grew > self._allowances_seen:
            self._allowances_seen = self.book.allowances_grew
            self._want_every_auction(work)
            work.wake_by(now)
        return work

    def awaits(self, attempt: str) -> bool:
        """Whether an answer to this job is still of use."""
        auction = self._scheduler.find(attempt)
        return auction is not None and auction.awaits(attempt)

    def checkpoint(self, work: UnitOfWork) -> None:
        work.record(Checkpointed(take_snapshot(self.book).digest()))

    def _execute(self, work: UnitOfWork, request: Request) -> None:
        match command := request.command:
            case commands.SubmitOrders():
                self._submit(work, request, command)
            case commands.SetQuotes():
                self._quote(work, request, command)
            case commands.Protect() | commands.ResetProtection():
                work.answer(request, protect(work, command))
            case commands.CancelOrder():
                self._cancels.cancel(work, request, command)
            case commands.MassCancel():
                self._cancels.mass_cancel(work, request, command)
            case commands.ListOrders():
                work.answer(request, self._list(command))
            case commands.CallAuction():
                self._scheduler.call(request, command)
            case commands.SetHalted():
                self._set_halted(work, request, command)
                work.answer(request, self._status())
            case commands.Delist():
                self._cancels.delist(work, request, command)
            case commands.Transfer() if self._custodian:
                self._custodian.transfer(work, request, command)
            case commands.DescribeCollateral() if part := self._margin or self._custodian:
                work.answer(request, part.describe(command))
            case commands.Transfer() | commands.DescribeCollateral():
                raise Rejected(
                    Code.UNAVAILABLE, None, f"the keeper of {self.book.name} has margin switched off"
                )
            case commands.Describe(survey=True):
                work.answer(request, survey(self.book, command.expiry))
            case commands.Describe():
                work.answer(request, self._status())

    def _read(self, work: UnitOfWork, message: PeerMessage | JobOutcome) -> None:
        match message:
            case Verified() | Unverified() | Verifying() | messages.Failed():
                if auction := self._scheduler.find(message.attempt):
                    auction.on_answer(work, message)
            case messages.MarketSnapshot():
                if auction := self._scheduler.find(message.attempt):
                    auction.on_snapshot(work, message)
            case messages.Granted():
                self._answer_holder(work, message)
            case messages.SelfTraded():
                cancel_self_traded(work, message)
            case messages.Applied():
                if (message.book, message.hold) in self.book.undelivered:
                    work.record(Delivered(message.book, message.hold))
            case messages.SnapshotRequest() | messages.HoldRequest():
                self._participant.receive(work, message)
            case messages.Decision():
                self._want_auction_after(work, self.book.holds.get(message.hold))
                self._participant.receive(work, message)

    def _submit(self, work: UnitOfWork, request: Request, command: commands.SubmitOrders) -> None:
        recorded = len(work.events)
        try:
            work.answer(request, submit_orders(work, command, self._margin_check(work, request)))
        finally:  # The items before one that waits for collateral are in the book.
            self._attend_to(work, work.events[recorded:])

    def _attend_to(self, work: UnitOfWork, events: list[Event]) -> None:
        expiry = None
        for event in events:
            if not isinstance(event, OrderChanged):
                continue
            if event.exec_type is ExecType.NEW:
                self._expiry.watch(event.order, work.now)
            if event.order.contract.expiry != expiry:
                expiry = event.order.contract.expiry
                self._scheduler.want(work, expiry)

    def _quote(self, work: UnitOfWork, request: Request, command: commands.SetQuotes) -> None:
        answer, moved = set_quotes(work, command, self._margin_check(work, request))
        work.answer(request, answer)
        if moved is not None:
            self._expiry.watch(moved, work.now)
            self._scheduler.want(work, command.expiry)

    def _margin_check(self, work: UnitOfWork, request: Request) -> MarginCheck | None:
        return partial(self._margin.require, work, request) if self._margin else None

    def _set_halted(self, work: UnitOfWork, request: Request, command: commands.SetHalted) -> None:
        if first_outcome(work, request, command) is not None:
            return
        note_outcome(work, request, command)
        if command.halted != self.book.halted:
            work.record(HaltChanged(command.halted))
            self._scheduler.stop_what_may_not_trade(work)
            self._want_every_auction(work)

    def _answer_holder(self, work: UnitOfWork, granted: messages.Granted) -> None:
        """A hold that is in no committed match and no running auction can never be in one: abort it."""
        auction = self._scheduler.find(granted.attempt)
        if decision := self.book.undelivered.get((granted.book, granted.hold)):
            work.send(granted.book, decision)
        elif auction is None or not auction.on_grant(work, granted):
            work.confirm_ownership()
            work.send(granted.book, Decision(granted.book, granted.hold))

    def _want_auction_after(self, work: UnitOfWork, hold: Held | None) -> None:
        """Quantity that comes out of a hold has missed its own book's auctions."""
        for order_id in hold.quantities if hold else ():
            self._scheduler.want(work, self.book.orders[order_id].contract.expiry)

    def _want_every_auction(self, work: UnitOfWork) -> None:
        for expiry in sorted(self.book.markets):
            self._scheduler.want(work, expiry)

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
            auctions_running=len(self._scheduler.running),
            last_auction=self._scheduler.last_result,
        )
