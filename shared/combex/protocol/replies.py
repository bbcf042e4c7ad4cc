"""Replies that come from elsewhere than a book. The books' own are in `combex.book.answers`."""

from datetime import date, datetime, time
from decimal import Decimal

from msgspec import Struct, field

from combex.book.answers import BookStatus
from combex.book.rules import AmountRange, PriceBand, Rules
from combex.market.amounts import ZERO
from combex.market.basket import format_basket
from combex.market.contract import Contract
from combex.market.conversion import Conversion
from combex.market.match import Quote
from combex.market.terms import OffsetRule, Pricing


class Pulse(Struct, frozen=True, tag="pulse"):
    """Orders with `cancel_on_disconnect` are cancelled after this long without a heartbeat."""

    timeout_seconds: float


class RulesInForce(Struct, frozen=True, tag="rules"):
    """What a trader must know of the rules. A null one is off. The limits are the asking account's own."""

    lot: Decimal
    tick: Decimal | None
    strike_bounds: AmountRange | None
    weight_bounds: AmountRange | None
    price_bounds: AmountRange | None
    band: PriceBand | None
    pricing: Pricing
    offset: OffsetRule
    rate: Decimal
    as_of: date | None
    exchange_share: Decimal
    close_time: time
    heartbeat_timeout_seconds: float
    single_clearing: str
    single_interval_seconds: float
    baskets_clearing: str
    baskets_interval_seconds: float
    underlyings: list[str] | None
    expiries: list[date] | None
    pairs: list[tuple[str, str]] | None
    requests_per_second: int
    open_orders: int
    order_quantity: Decimal
    basket_names: dict[str, str] = field(default_factory=dict)
    self_trade: str = "allow"
    margin: bool = False
    price_caps: dict[str, Decimal] = field(default_factory=dict)

    @staticmethod
    def of(rules: Rules, account: str) -> "RulesInForce":
        listing, limits = rules.listing, rules.limits_of(account)
        return RulesInForce(
            lot=rules.lot,
            self_trade=rules.self_trade,
            margin=bool(rules.margin.enabled),
            price_caps=rules.margin.price_caps,
            tick=rules.tick,
            strike_bounds=rules.bounds.strike,
            weight_bounds=rules.bounds.weight,
            price_bounds=rules.bounds.price,
            band=rules.band,
            pricing=rules.pricing,
            offset=rules.offset,
            rate=rules.rate,
            as_of=rules.as_of,
            exchange_share=rules.exchange_share,
            close_time=rules.close_time,
            heartbeat_timeout_seconds=rules.heartbeat_timeout_seconds,
            single_clearing=rules.single.clearing,
            single_interval_seconds=rules.single.interval_seconds,
            baskets_clearing=rules.baskets.clearing,
            baskets_interval_seconds=rules.baskets.interval_seconds,
            underlyings=None if listing.underlyings is None else sorted(listing.underlyings),
            expiries=None if listing.expiries is None else sorted(listing.expiries),
            pairs=None if listing.pairs is None else sorted(listing.pairs),
            requests_per_second=limits.requests_per_second,
            open_orders=limits.open_orders,
            order_quantity=limits.order_quantity,
            basket_names={name: format_basket(each) for name, each in rules.baskets.named.weights.items()},
        )


class QuoteReply(Struct, frozen=True, tag="quote"):
    quote: Quote


class SeriesQuote(Struct, frozen=True, gc=False):
    """The prices that the whole book implies, beside the best orders listed in this very contract.

    Unless `implied`, `bid` and `ask` were not worked out, and are null or the listed prices. A listed price
    is on the frontier when they were, and the book implies no better one.
    """

    contract: Contract
    bid: Decimal | None
    ask: Decimal | None
    listed_bid: Decimal | None
    listed_ask: Decimal | None
    implied: bool
    bid_on_frontier: bool
    ask_on_frontier: bool


class MarketQuotes(Struct, frozen=True, tag="quotes"):
    """Every series with orders in one book and expiry, quoted for `size`.

    It replaces any message with a lower `sequence`, which rises in jumps. A very large market comes in pages.
    """

    book: str
    expiry: date
    sequence: int
    time: datetime
    size: Decimal
    halted: bool
    page: int
    pages: int
    quotes: list[SeriesQuote]


class MarketSummary(Struct, frozen=True):
    book: str
    expiry: date
    open_orders: int
    halted: bool


class Markets(Struct, frozen=True, tag="markets"):
    markets: list[MarketSummary]


class Position(Struct, frozen=True):
    """A negative quantity is owed. `waiting_for` names the prices that an expired contract still lacks."""

    contract: Contract
    quantity: Decimal
    waiting_for: tuple[str, ...]


class Statement(Struct, frozen=True, tag="statement"):
    """`cash` is `premiums` plus `settlements`. While `more`, ask again after the last contract.

    `interest` is only the exchange's own: what it must earn on its cash, at the rules' rate, not to lose.
    """

    cash: Decimal
    premiums: Decimal
    settlements: Decimal
    positions: list[Position]
    more: bool
    interest: Decimal = ZERO


class Collateral(Struct, frozen=True, tag="collateral"):
    """`balance` is `deposits`, net of withdrawals, plus the `cash` of premiums and settlements.

    What positions and orders do not require of it is `free`, and what it lacks for them is the `shortfall`.
    In the books that are `unlimited`, the loss has no limit, and the amounts leave that loss out.
    """

    account: str
    balance: Decimal
    deposits: Decimal
    cash: Decimal
    positions_require: Decimal
    orders_require: Decimal
    free: Decimal
    shortfall: Decimal
    unlimited: list[str]


class OrderMargin(Struct, frozen=True, tag="order_margin"):
    """What an order would add to your requirement, and what you lack for it. Null stands for no limit."""

    required: Decimal | None
    free: Decimal
    lacking: Decimal | None


class ShortAccounts(Struct, frozen=True, tag="short_accounts"):
    """The accounts that were short of collateral when last reviewed."""

    accounts: list[str]


class Settlement(Struct, frozen=True, tag="settlement"):
    """An expiry's prices so far, how many contracts have yet to settle, and which prices they lack.

    After a `dry_run` that is how things would stand, and `payments` is what each account would receive. The
    exchange's own has the empty name.
    """

    expiry: date
    prices: dict[str, Decimal]
    contracts_waiting: int
    waiting_for: tuple[str, ...]
    dry_run: bool = False
    payments: dict[str, Decimal] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Converted(Struct, frozen=True, tag="converted"):
    """Unless it was a `dry_run`, the conversion is stored, and no order on the old ticker can trade."""

    conversion: Conversion
    cancelled: int
    dry_run: bool


class UnknownNames(Struct, frozen=True, tag="unknown_names"):
    """Each name that the exchange has never seen, with the nearest that it has, or null."""

    nearest: dict[str, str | None]


class QueueStatus(Struct, frozen=True):
    queue: str
    waiting: int
    running: int


class ExchangeStatus(Struct, frozen=True, tag="status"):
    """`silent_books` exist, and their keeper did not answer. Under margin, one may be the `custodian`'s."""

    services: list[str]
    books: list[BookStatus]
    silent_books: list[str]
    queues: list[QueueStatus]
    custodian: BookStatus | None = None
