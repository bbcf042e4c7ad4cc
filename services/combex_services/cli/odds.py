"""What the orders on one asset say about its price at expiry, for `quote --distribution`."""

from bisect import bisect_left
from decimal import Decimal
from itertools import accumulate
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import replace

from combex.market.order import Market
from combex.market.terms import OffsetRule, Terms
from combex_services.cli.terminal import show_table

if TYPE_CHECKING:
    from combex.clearing import Clearer, Distribution

_RANGES = 10
_EDGE_DIGITS = 3


class Range(Struct, frozen=True):
    """The chance of a price from `low` up to `high`: its bounds, and its value in the smooth fit."""

    low: Decimal
    high: Decimal | None
    least: float
    most: float
    smooth: float


class Odds(Struct, frozen=True):
    ranges: list[Range]
    smooth: "Distribution"


def find_odds(clearer: "Clearer", market: Market, terms: Terms) -> Odds | str:
    """The odds, or why there are none. They fit only orders that can't trade with the offset free."""
    from combex.clearing import NoDistribution, probability_bounds, smooth_distribution

    if len(market.underlyings) > 1:
        return "--distribution is for markets on one asset"
    terms = replace(terms, offset=OffsetRule.FREE)
    resting = clearer.remainder(market, terms)
    try:
        smooth = smooth_distribution(resting, terms)
        bounds = probability_bounds(resting, terms, _edges(smooth))
    except NoDistribution as error:
        return str(error)
    return Odds(
        [Range(b.low, b.high, b.least, b.most, _chance(smooth, b.low, b.high)) for b in bounds], smooth
    )


def show_odds(odds: Odds) -> None:
    rows = [
        (
            span.low,
            span.high,
            *(Decimal(f"{100 * chance:.1f}") for chance in (span.least, span.most, span.smooth)),
        )
        for span in odds.ranges
    ]
    show_table(("Price from", "Under", "At least %", "At most %", "Smooth fit %"), rows)


def _edges(smooth: "Distribution") -> list[Decimal]:
    """Round prices near the deciles, so that the ranges follow the market however narrow it is."""
    below = list(accumulate(smooth.probabilities))
    deciles = [smooth.prices[bisect_left(below, below[-1] * n / _RANGES)] for n in range(1, _RANGES)]
    return [edge for price in deciles if (edge := round(Decimal(f"{price:.{_EDGE_DIGITS}g}"), 9))]


def _chance(smooth: "Distribution", low: Decimal, high: Decimal | None) -> float:
    points = zip(smooth.prices, smooth.probabilities, strict=True)
    return sum(
        chance for price, chance in points if float(low) <= price and (high is None or price < float(high))
    )
