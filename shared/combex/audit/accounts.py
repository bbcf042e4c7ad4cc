"""What the journal owes to each account: its protection, and under that rule no trade with itself."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

from msgspec.structs import replace

from combex.audit.discrepancy import require
from combex.audit.liability import find_liability
from combex.book.names import issuer
from combex.book.state import events
from combex.book.state.book import Book
from combex.book.state.order import IMMEDIATE, CancelReason, ExecType
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side, split_markets
from combex.market.terms import OffsetRule, Terms

_MOST_PAIRED = 12  # Fills of one account in one match. Each pair costs a worst case.


class ProtectionCheck:
    """Show it each event before that is applied."""

    def __init__(self) -> None:
        self._uncounted: dict[str, Decimal] = {}
        self._tripped: list[str] = []

    def check(self, book: Book, time: datetime, event: events.Event) -> None:
        protections = book.protections
        match event:
            case events.OrderChanged():
                self._check_order(book, event)
            case events.Held() if all(order in book.orders for order in event.quantities):
                fair = event.allowances == protections.for_hold(event.quantities)
                require(fair, "the hold does not set aside what its accounts' protections have left")
            case events.ProtectionUsed():
                counted = self._uncounted.pop(event.account, None) == event.quantity and event.time == time
                require(counted, f"the protection of {event.account} counts other than what has just traded")
                protection = protections.by_account[event.account]
                used_up = protection.used + event.quantity >= protection.setting.quantity
                require(event.trips or not used_up, f"the protection of {event.account} fails to trip")
                self._tripped += [event.account] * event.trips
            case events.ProtectionFreed():
                known = protections.by_account.get(event.account)
                due = known and 0 < event.count <= len(known.trades)
                due = known and due and all(known.leaves_window(n) <= time for n in range(event.count))
                require(due, f"the protection of {event.account} forgets a trade that is within its window")

    def end_entry(self, book: Book) -> None:
        for account in self._uncounted:
            require(False, f"a trade of {account} is not counted against its protection")
        for account in filter(book.protections.is_tripped, self._tripped):
            for order in filter(book.protections.covers, book.accounts[account].open.values()):
                require(order.cancel_reason, f"order {order.order_id} outlasts its account's protection")
        self._tripped.clear()

    def _check_order(self, book: Book, event: events.OrderChanged) -> None:
        order, tripped = event.order, book.protections.is_tripped(event.order.account)
        if event.exec_type is ExecType.TRADE and book.protections.counts(order):
            total = self._uncounted.get(order.account, ZERO)
            self._uncounted[order.account] = total + (event.last_quantity or ZERO)
        elif event.exec_type is ExecType.NEW and order.time_in_force not in IMMEDIATE:
            require(not tripped, f"order {order.order_id} is entered under a protection that has tripped")
        elif order.cancel_reason is CancelReason.PROTECTION and (old := book.orders.get(order.order_id)):
            require(tripped or old.cancel_reason, f"order {order.order_id} is pulled, but nothing tripped")


def check_protections(books: Mapping[str, Book], event: events.Matched, unknown: Container[str]) -> None:
    """`books` are as they stood at the commit."""
    for name in {issuer(fill.order) for fill in event.match.fills}:
        if name in unknown:
            continue
        book, hold = books[name], event.holds.get(name)
        traded = {fill.order: fill.quantity for fill in event.match.fills if issuer(fill.order) == name}
        left = book.protections.left() if hold is None else book.holds[hold].allowances
        for account, total in book.protections.totals(traded).items():
            require(total <= left.get(account, total), f"it exceeds the protection of {account} in {name}")


def check_self_trades(event: events.Matched) -> None:
    """With no solver, this tries each account's fills all together, and in pairs."""
    by_account: defaultdict[str, list[Order]] = defaultdict(list)
    for order, fill in zip(event.orders, event.match.fills, strict=True):
        by_account[order.account].append(replace(order, quantity=fill.quantity))
    for account, filled in by_account.items():
        if len(filled) < 2:
            continue
        # A bid above all that its put can pay is a match by itself, with the exchange. A package can be too.
        for part in split_markets(o for o in filled if _sells_one(o) or not _is_match([o], event.terms)):
            pairs = combinations(part.orders, 2) if len(part.orders) <= _MOST_PAIRED else ()
            even = ([replace(o, quantity=min(a.quantity, b.quantity)) for o in (a, b)] for a, b in pairs)
            for orders in (part.orders, *even):
                require(not _is_match(orders, event.terms), f"orders of {account} trade with each other")


def _sells_one(order: Order) -> bool:
    return order.side is Side.SELL and len(order.contract.legs) == 1


def _is_match(orders: Sequence[Order], terms: Terms) -> bool:
    sold: defaultdict[Contract, Decimal] = defaultdict(Decimal)
    with exactly():
        for order in orders:
            for leg, ratio in order.contract.legs:
                sold[leg] += order.side.sign * ratio * order.quantity
        cash = Fraction(sum(order.side.sign * order.quantity * order.price for order in orders))
        worst, proved = find_liability(sold, ())
    if not proved or isinstance(worst, float):
        return False
    if terms.offset is OffsetRule.ZERO:
        return worst <= 0 <= cash
    return cash >= worst * Fraction(terms.discount(orders[0].contract.expiry))
