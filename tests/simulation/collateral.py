"""The promises of margin, checked at every event of the journal with sums of its own."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from combex.book.answers import Transferred
from combex.book.commands import ReplaceOrder, SetQuotes, SubmitOrders, Transfer
from combex.book.names import COLLATERAL
from combex.book.state.events import OrderChanged, Quoted, Refused, TookOver
from combex.book.state.margin_events import MarginClosed, MarginOpened, PledgeMoved, TransferJudged
from combex.market.order import Side
from combex.market.rejection import Code
from combex.protocol.codec import decode
from combex_services.runtime.messaging.bus import Requests
from tests.simulation.promises import require
from tests.simulation.requirement import UNLIMITED, requirement

NOT_TWICE = "books never draw more than an account has"
COVERED = "an accepted order is covered"
STAYS_COVERED = "collateral that is needed stays where it is"
TRANSFERRED_ONCE = "an acknowledged transfer is recorded once, and a refused one never"
TRULY_LACKING = "only an account that lacks collateral is refused"
OPENS_RIGHT = "a book opens with the positions and cash of its journal"


@dataclass
class _Part:
    """An account in one book."""

    orders: dict = field(default_factory=dict)
    positions: Counter = field(default_factory=Counter)
    cash: Decimal = Decimal(0)
    drawn: Decimal = Decimal(0)
    returned: Decimal = Decimal(0)
    need: Decimal = Decimal(0)
    """The requirement, less the cash."""


class CollateralHistory:
    def __init__(self, server, caps):
        self.deposits = Counter()
        self.open_books = set()
        self.unmargined = set()
        """In a seed that switches margin on, the books that existed then."""
        self.reached = Counter()
        self._server, self._caps = server, caps
        self._parts = defaultdict(lambda: defaultdict(_Part))
        self._lapsed = set()
        """Books that traded without margin after the custodian began, which it could not know."""
        self._transfers = {}
        self._past = defaultdict(lambda: [(0, 0, {})])
        """By account, each change: its place in the journal, the deposits, and what each book needs."""
        self._position = 0

    def free(self, account):
        """Below zero for an account that is short."""
        return self.deposits[account] - sum(part.need for part in self._parts[account].values())

    def balance(self, account):
        return self.deposits[account] + sum(part.cash for part in self._parts[account].values())

    def read(self, position, entry):
        self._position, book = position, entry.book
        for event in entry.events:
            match event:
                case OrderChanged():
                    self._change(book, event)
                case Quoted():
                    self._quote(book, event)
                case Refused(code=Code.INSUFFICIENT_COLLATERAL):
                    self._refuse_order(book, event)
                case PledgeMoved():
                    self._move(book, event)
                case TransferJudged():
                    self._transfer(event)
                case MarginOpened():
                    self._open(book, event, is_new=entry.sequence == 1)
                case MarginClosed():
                    self.open_books.discard(book)
                    self._lapsed.add(book)
                case TookOver() if book == COLLATERAL and entry.sequence > 1:
                    self.reached["custodian taken over"] += 1

    def check_answers(self, heard):
        for command, answer in heard:
            if isinstance(answer, Transferred) or not answer.retryable:
                first = self._transfers.get(command.reference)
                made = first == TransferJudged(command.reference, command.account, command.amount)
                require(made == isinstance(answer, Transferred), TRANSFERRED_ONCE)

    def _change(self, book, event):
        order = event.order
        part = self._parts[order.account][book]
        part.orders[order.order_id] = order
        if not order.leaves_quantity:
            del part.orders[order.order_id]
        if event.last_quantity:
            bought = order.side.sign * event.last_quantity
            part.cash -= bought * event.last_price
            part.positions.update({leg: ratio * bought for leg, ratio in order.contract.legs})
        self._review(order.account, book)

    def _quote(self, book, event):
        orders, stamp = self._parts[event.account][book].orders, event.stamp
        for number, price, size in event.changes:
            name = f"{book}-{number}"
            orders[name] = replace(orders[name], price=price, leaves_quantity=size)
        self._review(event.account, book)
        if stamp.refusal and stamp.refusal[0] is Code.INSUFFICIENT_COLLATERAL:
            since, command = next(
                (since, command)
                for since, command in self._sent(SetQuotes, event.account)
                if command.sequence == stamp.sequence
            )
            terms = [_terms(order) for order in orders.values() if not order.quote]
            terms += [(q.contract, Side.BUY, q.bid_size, q.bid) for q in command.quotes]
            terms += [(q.contract, Side.SELL, q.ask_size, q.ask) for q in command.quotes]
            self._require_lacking(event.account, since, {book: self._need(event.account, book, terms)})
            self.reached["mass quote lacked collateral"] += 1

    def _refuse_order(self, book, event):
        since, item = next(
            (since, item)
            for since, command in self._sent(SubmitOrders, event.account)
            for item in command.items
            if item.client_order_id == event.client_order_id
        )
        others = dict(self._parts[event.account][book].orders)
        if isinstance(item, ReplaceOrder):
            old = others.pop(item.order_id)
            new = old.contract, old.side, item.quantity - old.cumulative_quantity, item.price
        else:
            new = item.contract, item.side, item.quantity, item.price
        terms = [*map(_terms, others.values()), new]
        self._require_lacking(event.account, since, {book: self._need(event.account, book, terms)})
        kind = "package" if len(new[0].legs) > 1 else "basket" if len(new[0].underlyings) > 1 else "order"
        self.reached[f"{kind} lacked collateral"] += 1

    def _move(self, book, event):
        part = self._parts[event.account][book]
        if event.returned > part.returned:
            # Beside a loss without limit, it can only go to another shortfall.
            require(part.need <= event.received - event.returned or part.need == UNLIMITED, STAYS_COVERED)
            self.reached["collateral recalled"] += 1
        part.drawn, part.returned = event.received - event.returned, event.returned
        self._require_drawn_once(event.account)

    def _transfer(self, event):
        account = event.account
        require(event.reference not in self._transfers, TRANSFERRED_ONCE)
        self._transfers[event.reference] = event
        if event.refusal:
            since = next(
                at for at, sent in self._sent(Transfer, account) if sent.reference == event.reference
            )
            self._require_lacking(account, since, {COLLATERAL: -event.amount})
            self.reached["withdrawal refused"] += 1
            return
        self.deposits[account] += event.amount
        self._remember(account)
        self._require_drawn_once(account)
        if event.amount < 0:
            require(self._is_covered(account), STAYS_COVERED)
            self.reached["withdrawal made"] += 1

    def _open(self, book, event, is_new):
        self.open_books.add(book)
        if not is_new and book not in self.unmargined:
            self._lapsed.add(book)
        for account in {*self._parts, *event.holdings}:
            part, given = self._parts[account][book], event.holdings.get(account)
            cash, positions = (given.cash, Counter(dict(given.positions))) if given else (0, Counter())
            require((cash, positions) == (part.cash, part.positions), OPENS_RIGHT)
        self.reached["book opened with positions"] += bool(event.holdings)

    def _review(self, account, book):
        """An account that is short may still do what does not raise its need."""
        part = self._parts[account][book]
        before, part.need = part.need, self._need(account, book, map(_terms, part.orders.values()))
        if part.need > before and book in self.open_books:
            require(part.need <= part.drawn and self._is_covered(account), COVERED)
        self._remember(account)

    def _need(self, account, book, orders):
        part = self._parts[account][book]
        return requirement(part.positions, orders, self._caps) - part.cash

    def _is_covered(self, account):
        parts = self._parts[account].items()
        known = (self.open_books | self.unmargined) - self._lapsed
        return sum(p.need if book in known else p.drawn for book, p in parts) <= self.deposits[account]

    def _require_drawn_once(self, account):
        require(
            sum(part.drawn for part in self._parts[account].values()) <= self.deposits[account], NOT_TWICE
        )

    def _remember(self, account):
        needs = {book: part.need for book, part in self._parts[account].items()}
        self._past[account].append((self._position, self.deposits[account], needs))

    def _require_lacking(self, account, since, wanted):
        """Books are asked at different moments, so each counts with its most since the request was sent."""
        past = self._past[account]
        first = max(index for index, (position, *_) in enumerate(past) if position <= since)
        meanwhile = past[first:]
        most = {book: max(needs.get(book, 0) for *_, needs in meanwhile) for book in self._parts[account]}
        needed = sum((most | wanted).values())
        require(needed > min(deposits for _, deposits, _ in meanwhile), TRULY_LACKING)
        self.reached["loss without limit refused"] += needed == UNLIMITED

    def _sent(self, kind, account):
        """An account's commands to any keeper, each with the length of the journal when it was sent."""
        for since, data in self._server.requests:
            if account.encode() in data:
                for request in decode(data, Requests).requests:
                    if isinstance(request.command, kind) and request.command.account == account:
                        yield since, request.command


def _terms(order):
    return order.contract, order.side, order.leaves_quantity, order.price
