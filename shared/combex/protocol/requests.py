"""What users send. Amounts and contracts are text here, so that each fault can get its own code."""

import os
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Raw, Struct

from combex.book.names import BASKETS
from combex.book.state.order import TimeInForce
from combex.market.amounts import Number, parse_amount
from combex.market.basket import parse_ticker
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Code, Rejected

MAX_BATCH = 1000  # A large chain, and about 30 ms of a keeper's time.
MAX_QUOTED_SERIES = 2000  # Calls and puts at more strikes than any listed expiry has.
MAX_REQUEST_BYTES = 512 * 1024  # Half of NATS's limit, so that the answer fits too.

Amount = Annotated[str, Meta(description="A decimal as a string, such as 12.5.")]
ContractText = Annotated[str, Meta(description="C(2 AAPL - MSFT, 50, 2030-06-21), or an OSI symbol.")]
ContractOrPackage = Annotated[
    str,
    Meta(
        description="C(2 AAPL - MSFT, 50, 2030-06-21), an OSI symbol, or a package of up to 16 of them in "
        "whole-number ratios: C(X, 90, 2030-06-21) - 2 C(X, 100, 2030-06-21) + C(X, 110, 2030-06-21)."
    ),
]
Limit = Annotated[
    str, Meta(description="A decimal as a string. It is above zero, except that a package's may be any.")
]
ClientOrderId = Annotated[
    str, Meta(pattern=r"^[!-~]{1,64}$(?!\n)", description="Printable ASCII, no spaces.")
]
RequestId = Annotated[
    str, Meta(pattern=r"^[!-~]{1,64}$(?!\n)", description="Copies with one id and one meaning act only once.")
]
AccountName = Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_-]{0,31}$(?!\n)")]
Index = Annotated[int, Meta(ge=0, le=2**53)]


class _Request(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class NewOrder(_Request, frozen=True, gc=False, tag="new"):
    """A limit order. Sending it again with the same `client_order_id` gives the first answer again."""

    client_order_id: ClientOrderId
    contract: ContractOrPackage
    side: Side
    quantity: Amount
    price: Limit
    time_in_force: TimeInForce = TimeInForce.GOOD_TILL_CANCELLED
    expire_time: Annotated[datetime, Meta(tz=True)] | None = None
    cancel_on_disconnect: bool = False
    post_only: bool = False

    @staticmethod
    def of(
        side: Side | str,
        contract: Contract | str,
        *,
        quantity: Number,
        price: Number,
        time_in_force: TimeInForce | str | None = None,
        expire_time: datetime | None = None,
        cancel_on_disconnect: bool = False,
        post_only: bool = False,
        client_order_id: str | None = None,
    ) -> "NewOrder":
        """An item for a batch, from the arguments of `Client.place`."""
        default = TimeInForce.GOOD_TILL_TIME if expire_time else TimeInForce.GOOD_TILL_CANCELLED
        return NewOrder(
            _given_or_new(client_order_id),
            str(contract),
            side,  # type: ignore[arg-type]  # The gateway checks text, and names the field.
            str(quantity),
            str(price),
            time_in_force or default,  # type: ignore[arg-type]
            expire_time,
            cancel_on_disconnect,
            post_only,
        )


class Replacement(_Request, frozen=True, gc=False, tag="replace"):
    """New terms for an open order, under a new `client_order_id`. `quantity` includes what has filled."""

    client_order_id: ClientOrderId
    order_id: str
    quantity: Amount
    price: Limit

    @staticmethod
    def of(
        order_id: str, *, quantity: Number, price: Number, client_order_id: str | None = None
    ) -> "Replacement":
        """An item for a batch, from the arguments of `Client.replace`."""
        return Replacement(_given_or_new(client_order_id), order_id, str(quantity), str(price))


class Batch(_Request, frozen=True):
    """Up to 1,000 new orders and replacements, each with its `type`, each accepted or rejected alone."""

    items: list[NewOrder | Replacement]


class UnreadBatch(_Request, frozen=True):
    """A batch whose items are still JSON, so that a bad one does not spoil the others."""

    items: list[Raw]


class TwoSidedQuote(_Request, frozen=True, gc=False):
    """A bid and an ask. A size is what may still trade. A side left out, or of size 0, is pulled."""

    contract: ContractText
    bid: Amount | None = None
    bid_size: Amount | None = None
    ask: Amount | None = None
    ask_size: Amount | None = None

    @staticmethod
    def of(
        contract: Contract | str,
        *,
        bid: Number | None = None,
        ask: Number | None = None,
        size: Number | None = None,
        bid_size: Number | None = None,
        ask_size: Number | None = None,
    ) -> "TwoSidedQuote":
        """`size` serves each side that has a price, and no size of its own."""
        return TwoSidedQuote(str(contract), *_side(bid, bid_size, size), *_side(ask, ask_size, size))


class MassQuote(_Request, frozen=True):
    """All your quotes on one underlying and expiry, set together or not at all. What is left out is pulled.

    `sequence` must rise with each mass quote in a market: the time in microseconds will do. Sending the
    latest again gives its first answer again, and an earlier one is refused as `superseded`.
    """

    underlying: Annotated[str, Meta(description="A ticker, a basket such as 2 AAPL - MSFT, or its name.")]
    expiry: date
    sequence: Index
    quotes: list[TwoSidedQuote]
    cancel_on_disconnect: bool = False
    post_only: bool = False


class ProtectRequest(_Request, frozen=True):
    """Let at most `quantity` of your quotes and resting orders on one asset trade in any window. 0 is off.

    It starts afresh, like a reset. `sequence` must rise from each of the two requests to the next.
    """

    underlying: str
    sequence: Index
    quantity: Amount
    window_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 1.0


class ResetProtectionRequest(_Request, frozen=True):
    """Forget what has traded, and take quotes again if the protection has tripped."""

    underlying: str
    sequence: Index


class CancelRequest(_Request, frozen=True):
    """Name the order by one of its two ids. `order_id` is faster, since it names the book."""

    order_id: str | None = None
    client_order_id: ClientOrderId | None = None


class Once(_Request, frozen=True, kw_only=True):
    """A request that would act on whatever came after it, were a late copy taken for a new one."""

    request_id: RequestId | None = None


class CancelAllRequest(Once, frozen=True):
    """Cancel the open orders that fit every filter given. Baskets that name `underlying` count."""

    underlying: str | None = None
    expiry: date | None = None


class OrdersRequest(_Request, frozen=True):
    """List open orders. `after` is the last order id of the page before."""

    underlying: str | None = None
    expiry: date | None = None
    after: str | None = None


class ReplayRequest(_Request, frozen=True):
    """Ask for a feed's records after a sequence number. Without one, learn only the latest number.

    If some are no longer kept, the answer is `gone` or, with `skip_gone`, begins at the oldest that is.
    """

    after: Index | None = None
    skip_gone: bool = False


class PositionsRequest(_Request, frozen=True):
    """`after` is the last contract of the page before."""

    after: str | None = None


class QuoteRequest(_Request, frozen=True):
    """Ask for average prices over `size` or, `in_full`, for the limits at which all of it trades."""

    contract: ContractOrPackage
    size: Amount = "1"
    in_full: bool = False


class QuotesRequest(_Request, frozen=True):
    """Ask for the latest quotes or depth of one market. `book` is a ticker, or `baskets`."""

    book: str
    expiry: date
    page: Index = 0


class Empty(_Request, frozen=True):
    """An empty object, or no bytes at all."""


class BookRequest(Once, frozen=True):
    """`book` is a ticker, or `baskets`."""

    book: str


class AuctionRequest(_Request, frozen=True):
    """Clear a book now: one expiry, or all."""

    book: str
    expiry: date | None = None


class PurgeRequest(CancelAllRequest, frozen=True):
    """An operator's cancel-all: for one account, or for all."""

    account: str | None = None


class SettleRequest(_Request, frozen=True):
    """Settlement prices by ticker. A price, once recorded, is final. A `dry_run` records none."""

    expiry: date
    prices: dict[str, Amount]
    dry_run: bool = False


class ConvertRequest(_Request, frozen=True):
    """Declare for good that one unit of `ticker` stands for the basket `into`, plus `cash`.

    It holds for expiries from `first_expiry` on, or else for all that have yet to close.
    """

    ticker: str
    into: Annotated[str, Meta(description="A ticker, or a sum such as 2 NEW + 0.5 SPIN.")] | None = None
    cash: Amount | None = None
    first_expiry: date | None = None
    dry_run: bool = False


class TransferRequest(_Request, frozen=True):
    """Money has come in for an account, or is to go out. Copies with one `reference` act only once."""

    account: AccountName
    amount: Amount
    reference: RequestId


class CollateralRequest(_Request, frozen=True):
    """An operator's view of one account's collateral."""

    account: AccountName


class OrderMarginRequest(_Request, frozen=True):
    """Ask what an order would require, without placing it."""

    contract: ContractOrPackage
    side: Side
    quantity: Amount
    price: Limit


class NamesRequest(_Request, frozen=True):
    """Ask which of these names the exchange has never seen."""

    names: Annotated[list[Annotated[str, Meta(max_length=64)]], Meta(max_length=10_000)]


class StatementRequest(PositionsRequest, frozen=True):
    """An operator's view of one account. Without `account`, of the exchange itself."""

    account: str | None = None


def parse_book(text: str) -> str:
    return BASKETS if text == BASKETS else parse_ticker(text, "book")


def parse_prices(texts: dict[str, str]) -> dict[str, Decimal]:
    prices = {parse_ticker(ticker, "prices"): parse_amount(text, "prices") for ticker, text in texts.items()}
    if len(prices) < len(texts):
        raise Rejected(Code.INVALID_VALUE, "prices", "a ticker is given twice")
    for ticker, price in prices.items():
        if price < 0:
            raise Rejected(Code.NOT_POSITIVE, "prices", f"the price of {ticker} must be zero or more")
    return prices


def _side(price: Number | None, own: Number | None, shared: Number | None) -> tuple[str | None, str | None]:
    size = shared if own is None and price is not None else own
    return None if price is None else str(price), None if size is None else str(size)


def _given_or_new(client_order_id: str | None) -> str:
    return os.urandom(16).hex() if client_order_id is None else client_order_id
