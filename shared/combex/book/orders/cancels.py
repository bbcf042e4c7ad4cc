"""Cancels. An answer promises that the orders can trade no more, so it waits for any hold on them."""

from datetime import date

from combex.book.answers import Answer, Cancelled, CancelledAll, Rejection
from combex.book.commands import CancelOrder, Delist, MassCancel, Request
from combex.book.orders.changes import close
from combex.book.orders.entry import find_own
from combex.book.orders.repeats import first_outcome, note_outcome
from combex.book.state.book import Book
from combex.book.state.events import Delisted
from combex.book.state.order import CancelReason, OrderState, OrderStatus
from combex.book.unit_of_work import UnitOfWork
from combex.market.rejection import Code, Rejected, quoted

_MAX_WAITING = 10_000  # It bounds memory, and the scan of them in each step, while a hold is undecided.


class Cancels:
    def __init__(self) -> None:
        self._waiting: list[tuple[Request, list[OrderState], int]] = []
        """Each request with the orders that it waits for, and how many others it has closed."""

    def cancel(self, work: UnitOfWork, request: Request, command: CancelOrder) -> None:
        order = _named(work.book, command)
        if order.leaves_quantity:
            close(work, order, CancelReason.REQUESTED)
        self._answer_or_wait(work, request, [order], 0)

    def mass_cancel(self, work: UnitOfWork, request: Request, command: MassCancel) -> None:
        """A copy cancels nothing, but it waits as the first did."""
        orders = select(work.book, command.account, command.underlying, command.expiry)
        closed = first_outcome(work, request, command)
        if closed is None:
            for order in orders:
                close(work, order, command.reason)
            held = [order for order in orders if order.order_id in work.book.orders]
            closed = len(orders) - len(held)
            note_outcome(work, request, command, closed)
        else:
            held = [order for order in orders if order.status is OrderStatus.PENDING_CANCEL]
        self._answer_or_wait(work, request, held, closed)

    def delist(self, work: UnitOfWork, request: Request, command: Delist) -> None:
        """No order can come after it, so a copy may be obeyed like the first."""
        ticker = command.conversion.ticker
        if ticker not in work.book.conversions:
            work.record(Delisted(command.conversion))
        orders = select(work.book, None, ticker, None)
        for order in orders:
            close(work, order, CancelReason.OPERATOR)
        self._answer_or_wait(work, request, orders, 0)

    def answer_those_done(self, work: UnitOfWork) -> None:
        waiting, self._waiting = self._waiting, []
        for each in waiting:
            self._answer_or_wait(work, *each)

    def _answer_or_wait(
        self, work: UnitOfWork, request: Request, orders: list[OrderState], closed: int
    ) -> None:
        if not any(order.order_id in work.book.orders for order in orders):
            work.answer(request, _outcome(work.book, request, orders, closed))
        elif len(self._waiting) < _MAX_WAITING:
            self._waiting.append((request, orders, closed))
        else:
            error = Rejected(
                Code.UNAVAILABLE, None, "the cancel is recorded, and waits for a match's decision"
            )
            work.answer(request, Rejection.of(error))


def select(book: Book, account: str | None, underlying: str | None, expiry: date | None) -> list[OrderState]:
    """The open orders that fit every filter given, in an order that does not depend on restarts."""
    orders = book.orders if account is None else book.accounts[account].open
    chosen = [
        order
        for order in orders.values()
        if underlying in (None, *order.contract.underlyings) and expiry in (None, order.contract.expiry)
    ]
    return sorted(chosen, key=lambda order: (order.priority, order.order_id))


def would_cancel(book: Book, command: CancelOrder) -> bool:
    try:
        order = _named(book, command)
    except Rejected:
        return False
    return bool(order.leaves_quantity) and order.status is not OrderStatus.PENDING_CANCEL


def _named(book: Book, command: CancelOrder) -> OrderState:
    account = book.accounts[command.account]
    if command.order_id is not None:
        return find_own(account, command.order_id)
    if first := account.entered.get(command.client_order_id or ""):
        return find_own(account, first.order_id)
    raise Rejected(
        Code.UNKNOWN_ORDER, "client_order_id", f"you have no order {quoted(command.client_order_id)}"
    )


def _outcome(book: Book, request: Request, orders: list[OrderState], closed: int) -> Answer:
    final = [book.accounts[order.account].closed.get(order.order_id, order) for order in orders]
    if isinstance(request.command, MassCancel | Delist):
        return CancelledAll(closed + sum(order.status is not OrderStatus.FILLED for order in final))
    (order,) = final
    if order.status is OrderStatus.CANCELLED:
        return Cancelled(order)
    return Rejection.of(Rejected(Code.ORDER_CLOSED, "order_id", f"order {order.order_id} is {order.status}"))
