"""Quantity set aside for a match that spans books, and the part that an underlying's keeper plays in one."""

from collections import defaultdict, deque
from collections.abc import Mapping
from decimal import Decimal

from combex.book.messages import (
    Applied,
    Decision,
    Granted,
    HoldRequest,
    MarketSnapshot,
    SelfTraded,
    SnapshotRequest,
)
from combex.book.names import BASKETS, issuer
from combex.book.orders.changes import close, trade
from combex.book.state.book import Book, Corrupt
from combex.book.state.events import Held, Released
from combex.book.state.order import CancelReason
from combex.book.state.protection import allowances_of
from combex.book.timer import Repeat
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO
from combex.market.contract import Contract
from combex.market.order import Order, Side
from combex.market.terms import Pricing

REMINDER_SECONDS = 0.5  # Far above a round trip, and far below the time for which a cancel may wait.
_MOST_DEFERRED = 1000  # Far more than the markets of a book. Any more count as lost.


def obtainable(book: Book, cutoff: int, wanted: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """How much of what an auction wants is still there. A new price means a priority past the cutoff."""
    return {
        order_id: quantity
        for order_id, most in wanted.items()
        if (order := book.orders.get(order_id))
        and order.priority <= cutoff
        and (quantity := min(most, book.available(order)))
    }


def as_orders(book: Book, quantities: Mapping[str, Decimal]) -> tuple[Order, ...]:
    states = ((book.orders[order_id], quantity) for order_id, quantity in quantities.items())
    return tuple(
        Order(o.order_id, o.side, o.contract, quantity, o.price, o.account) for o, quantity in states
    )


def is_own(book: Book, hold: Held) -> bool:
    """Whether one of the book's own auctions placed the hold, so that no other keeper decides it."""
    return issuer(hold.attempt) == book.name


def grant(work: UnitOfWork, request: HoldRequest) -> Granted:
    book = work.book
    for number, hold in book.holds.items():
        if hold.attempt == request.attempt:
            return _granted(work, number)
    quantities = {} if book.halted else _to_hold(book, request)
    work.record(Held(request.attempt, quantities, book.protections.for_hold(quantities)))
    return _granted(work, book.sequence)


def _to_hold(book: Book, request: HoldRequest) -> dict[str, Decimal]:
    """An order that takes another's place may have any price, since the match is then solved again."""
    if request.market is not None:
        return {order.id: order.quantity for order in book.auction_orders(request.market, immediate=False)}
    held: defaultdict[str, Decimal] = defaultdict(Decimal)
    room = book.protections.left()

    def take(order_id: str, most: Decimal) -> Decimal:
        """No more than a protection allows, so that other makers' orders make up the rest."""
        if book.protections.counts(order := book.orders[order_id]):
            most = min(most, room[order.account])
            room[order.account] -= most
        held[order_id] += most
        return most

    for order_id, quantity in obtainable(book, request.cutoff, request.quantities).items():
        take(order_id, quantity)
    lacking: defaultdict[tuple[Contract, Side], Decimal] = defaultdict(Decimal)
    for order_id, series in request.series.items():
        lacking[series] += request.quantities[order_id] - held[order_id]
    for expiry in {contract.expiry for (contract, _), quantity in lacking.items() if quantity}:
        names = {contract.id for contract, _ in lacking}
        offers = [o for o in book.auction_orders(expiry, immediate=False) if o.contract.id in names]
        for order in sorted(offers, key=lambda order: -order.side.sign * order.price):
            series = order.contract, order.side
            lacking[series] -= take(order.id, min(order.quantity - held[order.id], lacking[series]))
    by_time = sorted(filter(held.get, held), key=lambda order_id: book.orders[order_id].priority)
    return {order_id: held[order_id] for order_id in by_time}


def apply_decision(work: UnitOfWork, decision: Decision) -> None:
    """Apply a decision to a hold of this book, then carry out the cancels that waited for it."""
    book = work.book
    hold = book.holds[decision.hold]
    quantities = hold.quantities
    if any(fill.quantity > quantities.get(fill.order, ZERO) for fill in decision.fills):
        raise Corrupt(f"match {decision.match_id} takes more from {book.name} than was held")
    traded = book.protections.totals({fill.order: fill.quantity for fill in decision.fills})
    if any(total > hold.allowances.get(account, total) for account, total in traded.items()):
        raise Corrupt(f"match {decision.match_id} takes more of a protection in {book.name} than was held")
    work.record(Released(decision.hold))
    trade(work, decision.match_id, decision.fills)
    for order_id in quantities:
        order = book.orders.get(order_id)
        if order is not None and order.cancel_reason is not None:
            close(work, order, order.cancel_reason)


def cancel_self_traded(work: UnitOfWork, message: SelfTraded) -> None:
    book = work.book
    held = next((hold.quantities for hold in book.holds.values() if hold.attempt == message.attempt), {})
    for order_id in message.orders:
        order = book.orders.get(order_id)
        if order is not None and (order.priority <= message.cutoff or order_id in held):
            close(work, order, CancelReason.SELF_TRADE)


class Participant:
    """Answers the basket keeper. It never guesses a decision, however long that takes."""

    def __init__(self) -> None:
        self._reminders = Repeat(REMINDER_SECONDS)
        self._deferred: deque[SnapshotRequest | HoldRequest] = deque(maxlen=_MOST_DEFERRED)

    def receive(self, work: UnitOfWork, message: SnapshotRequest | HoldRequest | Decision) -> None:
        book = work.book
        match message:
            case SnapshotRequest() | HoldRequest() if _holds_its_own(book):
                self._deferred.append(message)
            case SnapshotRequest():
                work.send(BASKETS, _snapshot(work, message))
            case HoldRequest():
                work.send(BASKETS, grant(work, message))
            case Decision():
                # No one has heard of a hold from this step. If its number is decided, another keeper gave
                # that number out, and the fence is about to refuse this step.
                if message.hold in book.holds and message.hold < work.first_sequence:
                    apply_decision(work, message)
                if message.match_id is not None:
                    work.confirm_ownership()
                    work.send(BASKETS, Applied(book.name, message.hold))

    def answer_deferred(self, work: UnitOfWork) -> None:
        """These waited for the book's own hold, which would have hidden its orders."""
        while self._deferred and not _holds_its_own(work.book):
            self.receive(work, self._deferred.popleft())

    def remind(self, work: UnitOfWork) -> None:
        undecided = [number for number, hold in work.book.holds.items() if not is_own(work.book, hold)]
        if self._reminders.is_due(work, needed=bool(undecided)):
            for number in undecided:
                work.send(BASKETS, _granted(work, number))


def _holds_its_own(book: Book) -> bool:
    return any(is_own(book, hold) for hold in book.holds.values())


def _granted(work: UnitOfWork, number: int) -> Granted:
    book, hold = work.book, work.book.holds[number]
    priced = hold.quantities if work.rules.pricing is Pricing.RESTING else ()
    newcomers = tuple(order_id for order_id in priced if book.is_new(book.orders[order_id]))
    allowances = allowances_of(map(book.orders.__getitem__, hold.quantities), hold.allowances)
    return Granted(hold.attempt, book.name, number, as_orders(book, hold.quantities), newcomers, allowances)


def _snapshot(work: UnitOfWork, request: SnapshotRequest) -> MarketSnapshot:
    """Immediate orders and new post-only ones stay out: their first auction is their own book's."""
    book, expiry = work.book, request.expiry
    version = 0 if book.halted else book.versions.get(expiry, 0)
    cutoff = version if request.cutoff is None else min(version, request.cutoff)
    known = version == request.known_version
    return MarketSnapshot(
        request.attempt,
        book.name,
        version,
        None if known else tuple(book.auction_orders(expiry, cutoff, immediate=False)),
        book.newcomers(expiry, [book.name], cutoff) if work.rules.pricing is Pricing.RESTING else (),
        () if known else book.allowances(expiry),
        dict(book.owners(expiry)) if work.rules.prevents_self_trades and not known else {},
    )
