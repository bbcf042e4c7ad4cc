"""What the orders say about prices at expiry, for `quote --distribution`."""

from bisect import bisect_left
from decimal import Decimal
from itertools import accumulate
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import replace

from combex.market.order import Market
from combex.market.terms import OffsetRule, Terms
from combex_services.cli.output.terminal import Cell, show, show_table

if TYPE_CHECKING:
    from combex.clearing import Clearer, Distribution, JointDistribution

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


class JointOdds(Struct, frozen=True):
    joint: "JointDistribution"
    note: str = "one joint distribution that fits every bid and ask; others may have other correlations"


def find_odds(clearer: "Clearer", market: Market, terms: Terms) -> Odds | JointOdds | str:
    """The odds, or why there are none. They fit only orders that can't trade with the offset free."""
    from combex.clearing import NoDistribution, joint_distribution, probability_bounds, smooth_distribution

    terms = replace(terms, offset=OffsetRule.FREE)
    resting = clearer.remainder(market, terms)
    try:
        if len(market.underlyings) > 1:
            return JointOdds(joint_distribution(resting, terms))
        smooth = smooth_distribution(resting, terms)
        bounds = probability_bounds(resting, terms, _edges(smooth))
    except (NoDistribution, TimeoutError) as error:
        return str(error)
    return Odds(
        [Range(b.low, b.high, b.least, b.most, _chance(smooth, b.low, b.high)) for b in bounds], smooth
    )


def show_odds(odds: Odds | JointOdds) -> None:
    if isinstance(odds, JointOdds):
        _show_joint(odds)
        return
    rows = [
        (
            span.low,
            span.high,
            *(Decimal(f"{100 * chance:.1f}") for chance in (span.least, span.most, span.smooth)),
        )
        for span in odds.ranges
    ]
    show_table(("Price from", "Under", "At least %", "At most %", "Smooth fit %"), rows)


def _show_joint(odds: JointOdds) -> None:
    joint = odds.joint
    show(f"This is {odds.note}.")
    rows: list[tuple[Cell, ...]] = [
        (name, Decimal(f"{mean:.6g}"), Decimal(f"{deviation:.3g}"), *(Decimal(f"{r:.2f}") for r in row))
        for name, mean, deviation, row in zip(
            joint.underlyings, joint.means, joint.deviations, joint.correlations, strict=True
        )
    ]
    show_table(("Asset", "Mean", "Deviation", *(f"With {name}" for name in joint.underlyings)), rows)
    show(f"Effective number of scenarios: {joint.effective_scenarios:,.0f}.")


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
