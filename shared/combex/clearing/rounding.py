"""From a solver's floats to exact amounts, always on the side that is safe for the exchange."""

import math
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction

from combex.market.amounts import PLACES, TICK, WHOLE_DIGITS, ZERO, plain, to_tick
from combex.market.order import Side

SNAP_LOTS = 1e-4  # Above the solver's tolerance, and far below a real part of a lot.
_SNAP_SHARE = 1e-13  # Some hundreds of float roundoffs, for fills of very many lots.
_OFFSET_PLACES = 2 * PLACES  # Those of a quantity times a strike.
_UP = Context(prec=60, rounding=ROUND_CEILING)


def snap(lots: float) -> int | None:
    """The whole number that this is but for the solver's noise, if there is one."""
    nearest = round(lots)
    return nearest if abs(lots - nearest) <= SNAP_LOTS + _SNAP_SHARE * abs(lots) else None


def to_lots(side: Side, lots: float, available: int) -> int:
    """Round a solver's fill, counted in lots, so that the exchange owes less, or owns more.

    Payoffs are never negative, so this lowers the net liability in every scenario at once. A snap can go
    the other way by a hair, so the worst case must be worked out again from the result.
    """
    whole = snap(lots)
    if whole is None:
        whole = math.floor(lots) if side is Side.BUY else math.ceil(lots)
    return available if whole >= available * (1 - _SNAP_SHARE) else max(whole, 0)


def to_offset(worst: Fraction) -> Decimal:
    """Round a worst case up. A quantity times a strike fits as it is, so ties stay ties."""
    return Decimal(plain(Decimal(f"{math.ceil(worst * 10**_OFFSET_PLACES)}e-{_OFFSET_PLACES}")))


def to_price(estimate: float) -> Decimal:
    """The nearest tick, with the digits that are only a solver's noise left off."""
    return to_tick(Decimal(f"{estimate:.13g}"), "ROUND_HALF_EVEN")


def to_bound(optimum: float, surplus: Decimal) -> Decimal:
    """A solver's optimum as an amount, never under the exact surplus that it bounds."""
    return Decimal(plain(max(to_price(optimum), surplus, ZERO)))


def average_limit(side: Side, cost: Decimal, size: Decimal) -> Decimal | None:
    """The limit at which an order on `side` pays `cost` for `size`, rounded against it. None if none can."""
    paid = to_tick(_UP.divide(cost, size), ROUND_CEILING)
    limit = max(paid, TICK) if side is Side.BUY else paid.copy_negate()
    return Decimal(plain(limit)) if 0 < limit < 10**WHOLE_DIGITS else None
