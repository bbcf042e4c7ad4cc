"""What a gateway asks of a book. The gateway has checked all that needs neither the book nor the time."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from combex.book.state.order import CancelReason, TimeInForce
from combex.market.contract import Contract
from combex.market.conversion import Conversion
from combex.market.order import Side


class PlaceOrder(Struct, frozen=True, gc=False, tag="Place", array_like=True):
    client_order_id: str
    contract: Contract
    side: Side
    quantity: Decimal
    price: Decimal
    time_in_force: TimeInForce = TimeInForce.GOOD_TILL_CANCELLED
    expire_time: datetime | None = None
    cancel_on_disconnect: bool = False
    post_only: bool = False


class ReplaceOrder(Struct, frozen=True, gc=False, tag="Amend", array_like=True):
    client_order_id: str
    order_id: str
    quantity: Decimal
    price: Decimal


class SubmitOrders(Struct, frozen=True, tag="Enter"):
    account: str
    items: list[PlaceOrder | ReplaceOrder]
    separately: bool = False
    """The items were sent one by one, so none may count on a later one to move an order out of its way."""


class QuoteTerms(Struct, frozen=True, gc=False, array_like=True):
    """Both sides of one series. A side of size 0 is not quoted, and its price means nothing."""

    contract: Contract
    bid: Decimal
    bid_size: Decimal
    ask: Decimal
    ask_size: Decimal


class SetQuotes(Struct, frozen=True, tag="SetQuotes"):
    """Each series comes once, is on `underlying` and `expiry`, and has its bid below its ask."""

    account: str
    underlying: str
    expiry: date
    sequence: int
    checksum: int
    quotes: list[QuoteTerms]
    cancel_on_disconnect: bool = False
    post_only: bool = False


class Protect(Struct, frozen=True, tag="Protect"):
    account: str
    sequence: int
    quantity: Decimal
    window_seconds: float


class ResetProtection(Struct, frozen=True, tag="ResetProtection"):
    account: str
    sequence: int


class CancelOrder(Struct, frozen=True, tag="Withdraw"):
    account: str
    order_id: str | None = None
    client_order_id: str | None = None


class MassCancel(Struct, frozen=True, tag="WithdrawAll"):
    account: str | None = None
    underlying: str | None = None
    expiry: date | None = None
    reason: CancelReason = CancelReason.REQUESTED
    request_id: str | None = None


class ListOrders(Struct, frozen=True, tag="ListOrders"):
    account: str
    limit: int
    underlying: str | None = None
    expiry: date | None = None
    after: int = 0


class SetHalted(Struct, frozen=True, tag="SetHalted"):
    halted: bool
    request_id: str | None = None


class CallAuction(Struct, frozen=True, tag="CallAuction"):
    expiry: date | None = None


class Describe(Struct, frozen=True, tag="Describe"):
    survey: bool = False
    """Ask for a `Survey`. A keeper of the first release gives its status all the same."""
    expiry: date | None = None


class Delist(Struct, frozen=True, tag="Delist"):
    """Cancel every order that names a converted ticker, and take no more."""

    conversion: Conversion


class Transfer(Struct, frozen=True, tag="Transfer"):
    """For the custodian: a deposit or, if negative, a withdrawal."""

    account: str
    amount: Decimal
    reference: str


class DescribeCollateral(Struct, frozen=True, tag="DescribeCollateral"):
    """The custodian answers with a `CustodyView`, and any other book with a `BookCollateral`."""

    account: str | None
    order: PlaceOrder | None = None


Command = (
    SubmitOrders
    | SetQuotes
    | Protect
    | ResetProtection
    | CancelOrder
    | MassCancel
    | ListOrders
    | SetHalted
    | CallAuction
    | Describe
    | Delist
    | Transfer
    | DescribeCollateral
)


def account_of(command: Command) -> str:
    """Whose orders a command is about, or "" if it is about a whole book."""
    return getattr(command, "account", None) or ""


class Request(Struct, frozen=True, array_like=True):
    """A command, and where its answer goes."""

    sender: str
    ticket: int
    command: Command
    previous: int | None = None
    """The ticket that the book must have taken first, or 0. The first release's gateways send none."""
