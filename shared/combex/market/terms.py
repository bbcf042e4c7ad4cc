"""The rules under which one auction clears."""

from datetime import date
from decimal import ROUND_CEILING, Context, Decimal
from enum import StrEnum
from functools import lru_cache

from msgspec import Struct

from combex.market.amounts import ONE, ZERO, exactly, parse_amount, parse_positive, to_tick
from combex.market.rejection import Code, Rejected

DEFAULT_LOT = Decimal("0.000001")

_DISCOUNT_DIGITS = Context(prec=15)


class OffsetRule(StrEnum):
    """Whether a match may leave the exchange a fixed debt or claim at expiry: the paper's L."""

    FREE = "free"
    ZERO = "zero"


class Pricing(StrEnum):
    """Who gets a match's surplus: both sides alike, or the orders that are new in its auction."""

    MIDPOINT = "midpoint"
    RESTING = "resting"


class Terms(Struct, frozen=True, kw_only=True, omit_defaults=True):
    offset: OffsetRule = OffsetRule.FREE
    rate: Decimal = ZERO
    """Continuously compounded, ACT/365, from `as_of` to the expiry."""
    as_of: date | None = None
    lot: Decimal = DEFAULT_LOT
    exchange_share: Decimal = ZERO
    """0 trades at uniform prices, and the traders keep the surplus; 1 trades every order at its limit."""
    deadline_seconds: float = 60.0
    pricing: Pricing = Pricing.MIDPOINT

    def __post_init__(self) -> None:
        if not isinstance(self.offset, OffsetRule):
            raise Rejected(Code.INVALID_VALUE, "offset", "offset must be OffsetRule.FREE or OffsetRule.ZERO")
        if not isinstance(self.pricing, Pricing):
            raise Rejected(Code.INVALID_VALUE, "pricing", "pricing must be a Pricing")
        for field in ("rate", "lot", "exchange_share"):
            if not isinstance(getattr(self, field), Decimal):
                raise Rejected(Code.INVALID_VALUE, field, f"{field} must be a Decimal")
        parse_positive(self.lot, "lot")
        if abs(parse_amount(self.rate, "rate")) > 1:
            raise Rejected(Code.INVALID_VALUE, "rate", "rate must be from -1 to 1; write 5% as 0.05")
        if self.rate and self.as_of is None:
            raise Rejected(Code.MISSING_FIELD, "as_of", "a rate needs the date to discount to")
        if not 0 <= parse_amount(self.exchange_share, "exchange_share") <= 1:
            raise Rejected(Code.INVALID_VALUE, "exchange_share", "exchange_share must be from 0 to 1")
        if not 0 < self.deadline_seconds <= 86_400:
            raise Rejected(
                Code.INVALID_VALUE, "deadline", "deadline must be above 0 and at most 86400 seconds"
            )

    def interest(self, offset: Decimal, expiry: date) -> Decimal:
        """By how much an offset exceeds its discounted value, rounded up."""
        with exactly():
            return to_tick(offset * (1 - self.discount(expiry)), ROUND_CEILING) or ZERO

    def discount(self, expiry: date) -> Decimal:
        """Today's value of 1 paid at expiry. Decimal's `exp` gives the same digits on every machine."""
        if not self.rate or self.as_of is None or expiry <= self.as_of:
            return ONE
        return _discount(self.rate, (expiry - self.as_of).days)


@lru_cache(maxsize=1024)  # Every auction asks several times, and `exp` is slow.
def _discount(rate: Decimal, days: int) -> Decimal:
    return _DISCOUNT_DIGITS.exp(_DISCOUNT_DIGITS.divide(-rate * days, 365))
