"""The two ways in which an open order loses quantity: it trades, or it is closed."""

from collections.abc import Sequence

from msgspec.structs import replace

from combex.book.orders.protection import count_trades
from combex.book.state.events import OrderChanged
from combex.book.state.order import CancelReason, ExecType, OrderState, OrderStatus
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO
from combex.market.match import Fill

_EXPIRIES = (CancelReason.EXPIRE_TIME, CancelReason.CONTRACT_EXPIRED)


def trade(work: UnitOfWork, match_id: str | None, fills: Sequence[Fill]) -> None:
    """A book's whole part of a match. A maker whose protection it uses up loses its other orders."""
    protected = work.book.protections.totals({fill.order: fill.quantity for fill in fills})
    for fill in fills:
        old = work.book.orders[fill.order]
        leaves = old.leaves_quantity - fill.quantity
        partly = old.status if old.status is OrderStatus.PENDING_CANCEL else OrderStatus.PARTIALLY_FILLED
        order = replace(
            old,
            status=partly if leaves else OrderStatus.FILLED,
            cumulative_quantity=old.cumulative_quantity + fill.quantity,
            leaves_quantity=leaves,
            cancel_reason=old.cancel_reason if leaves else None,
        )
        work.record(OrderChanged(ExecType.TRADE, order, fill.quantity, fill.price, match_id, fill.legs))
    for order in count_trades(work, protected):
        close(work, order, order.cancel_reason or CancelReason.PROTECTION)


def close(work: UnitOfWork, order: OrderState, reason: CancelReason) -> None:
    """Close an open order. One that is held only stops taking part in auctions, and closes on release."""
    if order.order_id in work.book.held:
        if order.status is not OrderStatus.PENDING_CANCEL:
            pending = replace(order, status=OrderStatus.PENDING_CANCEL, cancel_reason=reason)
            work.record(OrderChanged(ExecType.PENDING_CANCEL, pending))
        return
    status = OrderStatus.EXPIRED if reason in _EXPIRIES else OrderStatus.CANCELLED
    closed = replace(order, status=status, leaves_quantity=ZERO, cancel_reason=reason)
    work.record(OrderChanged(ExecType(status), closed))
