"""What the bids and asks on one asset say about its price at expiry."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise

from msgspec import Struct

from combex.clearing.lp import INFINITY, solve
from combex.clearing.single.lp.curve import Curve, kinks_of
from combex.market.amounts import ZERO, Number, parse_positive
from combex.market.contract import Contract
from combex.market.order import Market, Side
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms

_MOST_EDGES = 1000  # Each costs two solves.
_GRID_POINTS = 200  # Enough for a smooth chart, in a small LP.
_TRANCHES = 10  # With the ratio, they cover bends of more than three powers of ten.
_TRANCHE_RATIO = 2.5  # Empirical.
_FIRST_TRANCHE = 1e-5  # Empirical.
_TAIL_RATIO = 1.25  # With the points, tails reach about 90 and 650,000 times the top of the grid.
_TAIL_POINTS = (0, 20, 60)  # The shortest tail that fits is used.
_NEGLIGIBLE = 1e-12  # Float noise in a probability.


class NoDistribution(ValueError):
    """No probabilities give every contract a value between its bid and its ask."""


class ProbabilityRange(Struct, frozen=True):
    """Bounds on the chance that the price at expiry is `low` or more, and under `high` if there is one."""

    low: Decimal
    high: Decimal | None
    least: float
    most: float


class Distribution(Struct, frozen=True):
    """Rising prices at expiry, the probability of each, and that probability per unit of price."""

    prices: tuple[float, ...]
    probabilities: tuple[float, ...]
    densities: tuple[float, ...]


def probability_bounds(market: Market, terms: Terms, edges: Sequence[Number]) -> list[ProbabilityRange]:
    """Bound the probability of each range between `edges`, over all distributions that fit the orders."""
    if len(edges) > _MOST_EDGES:
        raise Rejected(Code.TOO_LARGE, "edges", f"give at most {_MOST_EDGES} edges")
    lows = sorted({ZERO, *(parse_positive(edge, "edges") for edge in edges)})
    kinks = kinks_of(_contracts(market), map(float, lows))
    curve = _fit(market, terms, kinks, {*kinks, INFINITY})
    if not solve(curve.lp):
        raise no_fit()
    discount = float(terms.discount(market.expiry))
    ranges = []
    for low, high in zip(lows, [*lows[1:], None], strict=True):
        start, end = float(low), math.inf if high is None else float(high)
        # Weight on an edge stands for weight a hair to either side of it, whichever suits the bound.
        closed = [index for index, kink in enumerate(kinks) if start <= kink <= end]
        inside = [index for index in closed if kinks[index] < end and (kinks[index] > start or not low)]
        least, most = -_most_weight(curve, inside, -1.0), _most_weight(curve, closed, 1.0)
        ranges.append(ProbabilityRange(low, high, _chance(least / discount), _chance(most / discount)))
    return ranges


def smooth_distribution(market: Market, terms: Terms) -> Distribution:
    """Of the distributions on a fine grid that fit the orders, the one whose density bends least."""
    kinks = kinks_of(_contracts(market))
    if not market.orders:
        raise NoDistribution("the market has no orders to fit a distribution to")
    forwards = (abs(o.price / leg.weights[0][1]) for o in market.orders for leg, _ in o.contract.legs)
    top = 2 * (kinks[-1] or float(max(forwards)) or 1.0)
    for tail_points in _TAIL_POINTS:
        grid = _refine([*kinks, top]) + [top * _TAIL_RATIO**n for n in range(1, tail_points + 1)]
        middles = [grid[0], *((a + b) / 2 for a, b in pairwise(grid)), grid[-1]]
        widths = [b - a for a, b in pairwise(middles)]
        curve = _fit(market, terms, grid, set(grid))
        _penalise_bends(curve, grid, widths, top / _GRID_POINTS)
        if solve(curve.lp):
            weights = [max(0.0, weight) for weight in curve.lp.getPrimal()[: len(grid)]]
            total = sum(weights)
            end = 2 + max(index for index, weight in enumerate(weights) if weight > _NEGLIGIBLE)
            chances = tuple(weight / total for weight in weights[:end])
            densities = tuple(chance / width for chance, width in zip(chances, widths, strict=False))
            return Distribution(tuple(grid[:end]), chances, densities)
    raise no_fit()


def _contracts(market: Market) -> Iterable[Contract]:
    if len(market.underlyings) != 1:
        raise Rejected(Code.INVALID_VALUE, "underlying", "this needs a market on one asset")
    return (leg for order in market.orders for leg, _ in order.contract.legs)


def _fit(market: Market, terms: Terms, kinks: Sequence[float], support: set[float]) -> Curve:
    """Hold each contract's value between its best bid and ask. Orders behind those add nothing."""
    curve = Curve(kinks, float(terms.discount(market.expiry)), support)
    spreads: dict[Contract, list[float]] = {}
    for order in market.orders:
        if order.quantity >= terms.lot:
            spread = spreads.setdefault(order.contract, [-INFINITY, INFINITY])
            if order.side is Side.BUY:
                spread[0] = max(spread[0], float(order.price))
            else:
                spread[1] = min(spread[1], float(order.price))
    if any(bid > ask for bid, ask in spreads.values()):
        raise no_fit()
    if spreads:
        bids, asks = zip(*spreads.values(), strict=True)
        curve.lp.addRows([curve.price(contract) for contract in spreads], bids, asks)
    return curve


def _most_weight(curve: Curve, columns: Sequence[int], sign: float) -> float:
    for column in columns:
        curve.lp.chgObj(column, sign)
    if not solve(curve.lp, dual=False):
        raise no_fit()
    weight: float = curve.lp.getObjVal()
    for column in columns:
        curve.lp.chgObj(column, 0.0)
    return weight


def _refine(kinks: Sequence[float]) -> list[float]:
    grid = [0.0]
    for low, high in pairwise(kinks):
        steps = math.ceil((high - low) / kinks[-1] * _GRID_POINTS)
        grid += [low + (high - low) * step / steps for step in range(1, steps)] + [high]
    return grid


def _penalise_bends(curve: Curve, grid: Sequence[float], widths: Sequence[float], unit: float) -> None:
    """Charge for each change in the density's slope, with prices counted in `unit`s.

    A flat charge would put all the bending in a few corners. So a bend is paid for in tranches, each
    dearer than the last, which comes close to charging its square.
    """
    lp, inner = curve.lp, range(1, len(grid) - 1)
    first = lp.ncols()
    rates = [_TRANCHE_RATIO**tranche for tranche in range(_TRANCHES)]
    sizes = [*(_FIRST_TRANCHE * rate for rate in rates[:-1]), INFINITY]
    sides = 2 * len(inner)
    lp.addCols([[]] * _TRANCHES * sides, [-rate for rate in rates] * sides, None, sizes * sides)
    rows = []
    for index in inner:
        # Kinks a hair apart would give huge coefficients, so no gap counts as less than a hundredth.
        below, above = (1 / max(0.01, (grid[i + 1] - grid[i]) / unit) for i in (index - 1, index))
        bend = zip(range(index - 1, index + 2), (below, -below - above, above), strict=True)
        row = [(i, factor / max(0.01, widths[i] / unit)) for i, factor in bend]
        start = first + 2 * _TRANCHES * (index - 1)
        rows.append([*row, *((start + n, -1.0 if n < _TRANCHES else 1.0) for n in range(2 * _TRANCHES))])
    lp.addRows(rows, [0.0] * len(rows), [0.0] * len(rows))


def _chance(value: float) -> float:
    return min(1.0, max(0.0, round(value, 12)))


def no_fit() -> NoDistribution:
    return NoDistribution(
        "no distribution fits every bid and ask, because some of these orders would trade with the offset "
        "free; take out what trades first, and check the interest rate"
    )
