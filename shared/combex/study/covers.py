"""What standard options say that an option on two assets is worth: the paper's `b` and `a`, section 7.1.

`Clearer.quote` finds the same prices with proven auctions. A generator needs thousands and trades none, so
this is one small LP in floats. A portfolio of standard options pays `f(S1) + g(S2)`, linear between strikes,
and is held against the option at each corner of the grid of strikes and of the option's own kink.
"""

from bisect import bisect_right
from itertools import pairwise

from pyscipopt import LP

from combex.clearing.lp import INFINITY, new_lp, solve
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.study.calibration import Chain

Entries = list[tuple[int, float]]
Row = tuple[Entries, float]
"""Entries, and the most that they may sum to."""

_FAR = 1000
"""Prices stop at this many times the top strike, which changes an option's tail by a thousandth."""

_DEPTH = 10_000.0
"""Of each standard option: more than a cover needs, yet a match too small to trade can't grow without end."""


class _Leg:
    """One asset's part of the portfolio, with a column for its payoff at each knot.

    `points` pairs each such column with the asset's part of the basket's value there, in rising order.
    """

    def __init__(self, lp: LP, chain: Chain, discount: float, side: Side, weight: float) -> None:
        strikes = sorted({float(order.contract.strike) for order in chain.orders} - {0.0}) or [1.0]
        knots = [0.0, *strikes, _FAR * strikes[-1]]
        first, row = _free_columns(lp, len(knots)), lp.nrows()
        self.points = sorted(enumerate((weight * knot for knot in knots), first), key=lambda point: point[1])
        lp.chgObj(first, side.sign * discount)  # The payoff at 0 is cash at expiry.
        # At each knot but the last, the slope changes by the options that are struck there.
        steps = [0.0] + [1 / (high - low) for low, high in pairwise(knots)]
        bends = [
            [(column - 1, -into), (column, into + out), (column + 1, -out)][not into :]
            for column, (into, out) in enumerate(pairwise(steps), first)
        ]
        lp.addRows(bends, [0.0] * len(bends), [0.0] * len(bends))
        rows = {knot: index for index, knot in enumerate(knots, row)}
        columns, gains = [], []
        for order in chain.orders:
            strike, held = float(order.contract.strike), side.sign * order.side.sign
            put = order.contract.type is OptionType.PUT
            columns.append([(rows[strike], held), (row, -held)] if put else [(rows[strike], held)])
            gains.append(order.side.sign * (float(order.price) - put * discount * strike))
        lp.addCols(columns, gains, None, [_DEPTH] * len(columns))

    def at(self, value: float) -> Entries:
        """The payoff where the asset's part of the basket has this value, if it can have."""
        index = bisect_right(self.points, value, key=lambda point: point[1])
        if not 0 < index < len(self.points):
            return []
        (below, low), (above, high) = self.points[index - 1 : index + 1]
        share = (value - low) / (high - low)
        return [(below, 1 - share), (above, share)] if share else [(below, 1.0)]


def cover_price(contract: Contract, side: Side, chains: tuple[Chain, Chain], discount: float) -> float:
    """A sell order's least cost of a dominating portfolio, or a buy order's most gain from a dominated one.

    Any quantity of each standard option is to be had at its listed price.
    """
    lp, weights = new_lp(), dict(contract.weights)
    one, two = [
        _Leg(lp, chain, discount, side, contract.sign * float(weights[chain.ticker])) for chain in chains
    ]
    strike = contract.sign * float(contract.strike)
    rows = (_dominated if side is Side.BUY else _dominating)(lp, one, two, strike)
    lp.addRows([entries for entries, _ in rows], [-INFINITY] * len(rows), [most for _, most in rows])
    solve(lp, feasible=True)
    return float(side.sign * lp.getObjVal())


def _dominating(lp: LP, one: _Leg, two: _Leg, strike: float) -> list[Row]:
    """To be above the option is to be above both 0 and its value if exercised, which splits by asset."""
    rows = []
    for exercised in (0, 1):
        share = _free_columns(lp, 1)
        for leg, sign, fixed in ((one, 1.0, strike), (two, -1.0, 0.0)):
            for column, value in leg.points:
                rows.append(([(column, -1.0), (share, sign)], exercised * (fixed - value)))
    return rows


def _dominated(lp: LP, one: _Leg, two: _Leg, strike: float) -> list[Row]:
    """The corners on the option's kink, and those of the grid on either side of it.

    A running maximum over the second asset's knots makes that a few rows a knot, not one for each corner.
    """
    rows = [
        ([(column, 1.0), *entries], 0.0)
        for leg, other in ((one, two), (two, one))
        for column, value in leg.points
        if (entries := other.at(strike - value))
    ]
    for exercised, sign in ((0, 1), (1, -1)):
        inwards = two.points[::sign]
        first = _free_columns(lp, len(inwards))
        for highest, (column, value) in enumerate(inwards, first):
            rows.append(([(column, 1.0), (highest, -1.0)], exercised * value))
            if highest > first:
                rows.append(([(highest - 1, 1.0), (highest, -1.0)], 0.0))
        reach = [sign * value for _, value in inwards]
        for column, value in one.points:
            if count := bisect_right(reach, sign * (strike - value)):
                rows.append(([(column, 1.0), (first + count - 1, 1.0)], exercised * (value - strike)))
    return rows


def _free_columns(lp: LP, count: int) -> int:
    first: int = lp.ncols()
    lp.addCols([[]] * count, None, [-INFINITY] * count, [INFINITY] * count)
    return first
