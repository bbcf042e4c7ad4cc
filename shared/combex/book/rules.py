"""The market's rules, as the operator sets them."""

import math
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from combex.book.names import BASKETS
from combex.market.amounts import TICK, ZERO, parse_amount, parse_positive
from combex.market.basket import parse_ticker
from combex.market.basket_names import BasketNames
from combex.market.terms import DEFAULT_LOT, OffsetRule, Pricing, Terms

Seconds = Annotated[float, Meta(gt=0, le=86_400)]
Days = Annotated[float, Meta(gt=0, le=10_000)]
Count = Annotated[int, Meta(ge=1)]


class _Section(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Schedule(_Section, frozen=True):
    """When single-asset markets clear. A `manual` market clears only when an operator calls an auction."""

    clearing: Literal["continuous", "batch", "manual"] = "continuous"
    interval_seconds: Seconds = 1.0
    deadline_seconds: Seconds = 2.0

    def next_auction(self, now: float) -> float:
        if self.clearing == "batch":
            return (now // self.interval_seconds + 1) * self.interval_seconds
        return now if self.clearing == "continuous" else math.inf


class BasketSchedule(Schedule, frozen=True, dict=True):
    clearing: Literal["continuous", "batch", "manual"] = "batch"
    deadline_seconds: Seconds = 5.0
    names: dict[str, str] = field(default_factory=dict)
    """Sums of assets, by the names that traders may write for them."""

    @cached_property
    def named(self) -> BasketNames:
        return BasketNames(self.names.items(), "baskets.names")


class ListingRules(_Section, frozen=True):
    """What may trade. A list that is left out allows everything."""

    underlyings: frozenset[str] | None = None
    expiries: frozenset[date] | None = None
    pairs: frozenset[tuple[str, str]] | None = None

    def __post_init__(self) -> None:
        for ticker in [*(self.underlyings or ()), *(ticker for pair in self.pairs or () for ticker in pair)]:
            if parse_ticker(ticker) != ticker:
                raise ValueError(f"write the ticker {ticker} in upper case")


class AmountRange(_Section, frozen=True):
    """The multiples of `step` from `min` to `max`, both included."""

    min: Decimal = ZERO
    max: Decimal | None = None
    step: Decimal | None = None

    def __post_init__(self) -> None:
        if parse_amount(self.min, "min") < 0:
            raise ValueError("min must be zero or more")
        for name in ("max", "step"):
            if (amount := getattr(self, name)) is not None:
                parse_positive(amount, name)
        if not self.holds_multiple_of(self.step or TICK):
            raise ValueError("no amount above zero is from min to max, and a multiple of step")

    def holds_multiple_of(self, step: Decimal) -> bool:
        return self.nearest(step, step)[1] is not None

    def nearest(self, amount: Decimal, step: Decimal) -> tuple[Decimal | None, Decimal | None]:
        """The range's last multiple of `step` up to an amount, and its first from that amount on."""
        below = amount if self.max is None else min(amount, self.max)
        below -= below % step
        above = max(amount, self.min)
        above += (step - above % step) % step
        return below if below >= self.min else None, above if self.max is None or above <= self.max else None


class BoundRules(_Section, frozen=True):
    """What is left out has no bounds. A weight is bounded by its size, whatever its sign."""

    strike: AmountRange | None = None
    weight: AmountRange | None = None
    price: AmountRange | None = None

    def __post_init__(self) -> None:
        if self.price is not None and self.price.step is not None:
            raise ValueError("the step of prices is the rule tick; set that instead of price.step")


class PriceBand(_Section, frozen=True):
    """A limit may be through the market by `share` of the market's price, or by `minimum` if that is more."""

    share: Decimal
    minimum: Decimal

    def __post_init__(self) -> None:
        if not 0 <= parse_amount(self.share, "share") <= 1:
            raise ValueError("share must be from 0 to 1; write 50% as 0.5")
        parse_positive(self.minimum, "minimum")

    def width(self, reference: Decimal) -> Decimal:
        return max(self.share * reference, self.minimum)


class AccountLimits(_Section, frozen=True):
    requests_per_second: Count = 5000
    """At each gateway. Every item of a batch counts."""
    open_orders: Count = 50_000
    """In each book."""
    order_quantity: Decimal = Decimal(1_000_000)

    def __post_init__(self) -> None:
        parse_positive(self.order_quantity, "order_quantity")


class Retention(_Section, frozen=True):
    """How long each record is kept. What is left out is kept for good."""

    journal_days: Days | None = None
    reports_days: Days | None = None
    fills_days: Days | None = None
    tape_days: Days | None = None


class MarginRules(_Section, frozen=True, dict=True):
    enabled: bool | None = None
    """Left out, margin is off, and an exchange that has run with it does not start."""
    caps: dict[str, Decimal] = field(default_factory=dict)
    """By ticker, the highest price that is margined for. A loss that grows with any other is refused."""

    def __post_init__(self) -> None:
        if len(self.price_caps) < len(self.caps):
            raise ValueError("a ticker has two caps")

    @cached_property
    def price_caps(self) -> dict[str, Decimal]:
        return {
            parse_ticker(ticker, "caps"): parse_positive(cap, f"the cap of {ticker}")
            for ticker, cap in sorted(self.caps.items())
        }


class Rules(_Section, frozen=True):
    offset: OffsetRule = OffsetRule.FREE
    rate: Decimal = ZERO
    as_of: date | None = None
    """The date that offsets are discounted to. Left out, it is the day of the auction."""
    lot: Decimal = DEFAULT_LOT
    exchange_share: Decimal = ZERO
    pricing: Pricing = Pricing.MIDPOINT
    close_time: time = time(20)
    """When, in UTC, a contract stops trading on its expiry date."""
    heartbeat_timeout_seconds: Seconds = 10.0
    single: Schedule = Schedule()
    baskets: BasketSchedule = BasketSchedule()
    listing: ListingRules = ListingRules()
    limits: AccountLimits = AccountLimits()
    accounts: dict[str, AccountLimits] = field(default_factory=dict)
    """Limits that take the place of `limits` for the accounts named."""
    tick: Decimal | None = None
    """The step of limit prices. Fills may be between ticks."""
    bounds: BoundRules = BoundRules()
    band: PriceBand | None = None
    self_trade: Literal["allow", "cancel_older"] = "allow"
    """What becomes of one account's orders that would match among themselves, across contracts."""
    retention: Retention = Retention()
    margin: MarginRules = MarginRules()

    def __post_init__(self) -> None:
        if self.close_time.tzinfo is not None:
            raise ValueError("close_time is in UTC; write it without an offset")
        self.terms(BASKETS, now=0)  # Terms checks the amounts.
        listed = {*(self.listing.underlyings or ()), *(t for pair in self.listing.pairs or () for t in pair)}
        if both := sorted(listed & self.baskets.named.weights.keys()):
            raise ValueError(f"{both[0]} is in baskets.names and in listing; list only the basket's assets")
        if both := sorted(self.margin.price_caps.keys() & self.baskets.named.weights.keys()):
            raise ValueError(f"{both[0]} is in baskets.names and in margin.caps; cap the basket's assets")
        if self.tick is not None:
            parse_positive(self.tick, "tick")
            if self.bounds.price is not None and not self.bounds.price.holds_multiple_of(self.tick):
                raise ValueError("no multiple of tick is within bounds.price")

    @property
    def prevents_self_trades(self) -> bool:
        return self.self_trade == "cancel_older"

    def schedule(self, book: str) -> Schedule:
        return self.baskets if book == BASKETS else self.single

    def terms(self, book: str, now: float) -> Terms:
        return Terms(
            offset=self.offset,
            rate=self.rate,
            as_of=self.as_of or datetime.fromtimestamp(now, UTC).date(),
            lot=self.lot,
            exchange_share=self.exchange_share,
            deadline_seconds=self.schedule(book).deadline_seconds,
            pricing=self.pricing,
        )

    def closes_at(self, expiry: date) -> float:
        return _moment(expiry, self.close_time)

    def limits_of(self, account: str) -> AccountLimits:
        return self.accounts.get(account, self.limits)


@lru_cache(maxsize=1024)
def _moment(day: date, time_of_day: time) -> float:
    return datetime.combine(day, time_of_day, UTC).timestamp()
