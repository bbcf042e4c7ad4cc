"""An order's life in a book, in the words that FIX uses."""

from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from combex.market.contract import Contract
from combex.market.order import Side


class TimeInForce(StrEnum):
    GOOD_TILL_CANCELLED = "gtc"
    GOOD_TILL_TIME = "gtt"
    IMMEDIATE_OR_CANCEL = "ioc"
    FILL_OR_KILL = "fok"


class OrderStatus(StrEnum):
    NEW = "new"
    PARTIALLY_FILLED = "partially_filled"
    PENDING_CANCEL = "pending_cancel"
    FILLED = "filled"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


class ExecType(StrEnum):
    """What happened to an order."""

    NEW = "new"
    REPLACED = "replaced"
    TRADE = "trade"
    PENDING_CANCEL = "pending_cancel"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


class CancelReason(StrEnum):
    REQUESTED = "requested"
    OPERATOR = "operator"
    DISCONNECTED = "disconnected"
    IMMEDIATE_OR_CANCEL = "immediate_or_cancel"
    EXPIRE_TIME = "expire_time"
    CONTRACT_EXPIRED = "contract_expired"
    FILL_OR_KILL = "fill_or_kill"
    POST_ONLY = "post_only"
    PROTECTION = "protection"
    SELF_TRADE = "self_trade"


IMMEDIATE = {
    TimeInForce.IMMEDIATE_OR_CANCEL: CancelReason.IMMEDIATE_OR_CANCEL,
    TimeInForce.FILL_OR_KILL: CancelReason.FILL_OR_KILL,
}
"""The times in force that last for one auction, and the reason that is then given."""


class OrderState(Struct, frozen=True, gc=False, omit_defaults=True):
    """An order as the book has it. It is open while `leaves_quantity` is above zero."""

    order_id: str
    client_order_id: str
    account: str
    contract: Contract
    side: Side
    quantity: Decimal
    price: Decimal
    time_in_force: TimeInForce
    status: OrderStatus
    cumulative_quantity: Decimal
    leaves_quantity: Decimal
    priority: int
    """The book's sequence number when the order took its place in the queue. Lower goes first."""
    expire_time: datetime | None = None
    cancel_on_disconnect: bool = False
    cancel_reason: CancelReason | None = None
    post_only: bool = False
    quote: bool = False
    """Set by a mass quote, so it has no client order id. Quotes that move together share a priority."""
