"""What a book answers. Gateways pass these on to traders and operators, so their fields are public."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from combex.book.state.order import OrderState
from combex.market.match import Proof, Status
from combex.market.rejection import Code, Rejected


class Rejection(Struct, frozen=True, tag="rejected"):
    """The request was refused. If `retryable`, send it again unchanged."""

    code: Code
    field: str | None
    reason: str
    retryable: bool

    @staticmethod
    def of(error: Rejected) -> "Rejection":
        return Rejection(error.code, error.field, error.reason, error.retryable)

    def error(self) -> Rejected:
        return Rejected(self.code, self.field, self.reason)


class Accepted(Struct, frozen=True, gc=False, tag="accepted"):
    """The order or replacement is in the journal, and will survive any crash."""

    order_id: str
    client_order_id: str


class BatchResults(Struct, frozen=True, tag="batch_results"):
    """One result for each item of a batch, in its order."""

    results: list[Accepted | Rejection]


class QuotesSet(Struct, frozen=True, gc=False, tag="quotes_set"):
    """The mass quote is in the journal. It left `count` bids and asks in its market, and no others."""

    sequence: int
    count: int


class Protected(Struct, frozen=True, tag="protected"):
    """The protection is in the journal, with nothing counted against it. A quantity of 0 means none."""

    underlying: str
    quantity: Decimal
    window_seconds: float


class Cancelled(Struct, frozen=True, tag="cancelled"):
    """The order can trade no more."""

    order: OrderState


class CancelledAll(Struct, frozen=True, tag="cancelled_all"):
    """None of the chosen orders can trade any more."""

    count: int


class OpenOrders(Struct, frozen=True, tag="open_orders"):
    """One page of open orders. While `more`, ask again with `after` set to the last order id."""

    orders: list[OrderState]
    more: bool


class AuctionResult(Struct, frozen=True):
    """How an auction ended. `match_id` is null where nothing traded."""

    time: datetime
    expiry: date
    underlyings: tuple[str, ...]
    match_id: str | None
    fill_count: int
    offset: Decimal
    surplus: Decimal
    bound: Decimal
    status: Status
    proof: Proof
    seconds: float


class AuctionResults(Struct, frozen=True, tag="auction_results"):
    """The auctions that an operator called, and the reason for each that came to no result."""

    results: list[AuctionResult]
    failures: list[str]


class BookStatus(Struct, frozen=True, tag="book_status"):
    book: str
    owner: str
    halted: bool
    sequence: int
    open_orders: int
    markets: int
    holds: int
    auctions_running: int
    last_auction: AuctionResult | None


class Survey(Struct, frozen=True, tag="survey"):
    """For the gateway alone: the names that a book has seen, and where its last quotes put its asset."""

    accounts: list[str]
    tickers: list[str]
    last_range: tuple[Decimal, Decimal] | None = None


class Transferred(Struct, frozen=True, tag="transferred"):
    """The deposit or, if `amount` is negative, the withdrawal is in the journal, once."""

    reference: str
    account: str
    amount: Decimal


class CustodyView(Struct, frozen=True, tag="custody_view"):
    """For the gateway alone: an account's deposits and books or, without one, the accounts that are short."""

    deposits: Decimal
    books: list[str]
    short: list[str]


class BookCollateral(Struct, frozen=True, tag="book_collateral"):
    """For the gateway alone: an account's cash and requirements in one book, and what an order would add."""

    cash: Decimal
    positions_require: Decimal
    required: Decimal
    unlimited: bool
    order_adds: Decimal | None = None
    order_reduces: bool = False


class Resend(Struct, frozen=True, tag="resend"):
    """For the gateway alone: send all that waits for this book again, in order."""


Answer = (
    Resend
    | Rejection
    | BatchResults
    | QuotesSet
    | Protected
    | Cancelled
    | CancelledAll
    | OpenOrders
    | AuctionResults
    | BookStatus
    | Survey
    | Transferred
    | CustodyView
    | BookCollateral
)
