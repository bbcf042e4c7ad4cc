"""One asset's chain as a supplier of hedges: what it costs to cover a convex payoff, and at what prices."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, compiled
from combex.clearing.basket.hedge.options import Options
from combex.clearing.columns import Column
from combex.clearing.dense.branch_and_bound import WORK_A_SECOND
from combex.clearing.dense.dual_simplex import OPTIMAL, DenseLp, iterate
from combex.clearing.dense.tableau import FAR
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import SNAP_LOTS
from combex.clearing.single.lots.covers import WINDOW, near_the_top
from combex.clearing.single.lots.program import TIE, LotProgram, plane_of
from combex.market.terms import OffsetRule, Terms

WHOLE_LOT = Decimal("0.01")
"""From this size up, rounding a fill costs a share of a tick that matters, so whole lots are searched for."""

_LOAN = Decimal(4)
"""Where the offset is held at 0, a chain may borrow one at this price. It keeps every hedge feasible, and
no real chain asks as much for a certain 1."""
_NOISE = 1e-9  # A fill under this is roundoff: a thousandth of the finest usual lot.
_SEARCH_SECONDS = 0.002  # Of work, for one chain. All but a few in 100 Dow covers end within it.
_MOST_WORK = WORK_A_SECOND // 5  # It only ends a cycle.


class Cut(NamedTuple):
    """Prices of one chain's payoffs, as weights on its knots and on a price that rises without limit.

    At them, no hedge costs less than `constant + means·slopes - masses·shifts`.
    """

    constant: float
    masses: Floats
    means: Floats
    weights: Floats


class AssetChain(LotProgram):
    """A hedge pays the greatest, over the cells, of `slope * price - shift`.

    It is convex, so the chain covers it everywhere if it does so at its own knots and in its last slope.
    """

    def __init__(self, columns: Sequence[Column], terms: Terms, discount: Decimal) -> None:
        near = [columns[index] for index in near_the_top(columns)]
        self.book, self.columns = columns, near[:: 1 + len(near) // (2 * WINDOW + 1)]
        self.whole = terms.lot >= WHOLE_LOT
        self.quantity = float(terms.lot) if self.whole else 1.0
        """What the program counts as one."""
        self._batch = self.quantity / float(terms.lot)
        self._borrows = terms.offset is OffsetRule.ZERO
        start, price = [0] * len(self.columns), _LOAN if self._borrows else discount
        super().__init__(self.columns, start, terms, price, TIE, self._batch)
        if not self._solved:
            raise SolverFailed("the LP solver failed on one asset's chain")
        lp, count = self._lp, len(self.columns)
        if self._borrows:
            lp.upper[count] = FAR
        self.knots = self._kinks
        calls = np.maximum(self._slopes, 0) * (self._signs < 0)
        self.capacity = float(calls @ lp.upper[:count]) * self.quantity
        """The steepest last slope that the chain can cover."""
        self.may_cross = bool((lp.value[:count] > _NOISE).any()) or len(self.columns) < len(columns)
        self.reset()
        self.first_cut = self.price(np.zeros(1), np.zeros(1))[1]
        self.cuts: dict[int, list[Cut]] = {}
        """Those worth trying first, by their number of cells."""

    def reset(self) -> None:
        """Go back to the first basis, without the rows that only a search in whole lots needs."""
        lp = self._lp
        kept = (lp.basic < self._rooms.stop) | (lp.basic == len(lp.value) - 2)
        bounded = lp.value.copy(), lp.lower.copy(), lp.upper.copy()
        self._warm = DenseLp(lp.tableau[kept], lp.basic[kept], lp.nonbasic.copy(), *bounded)

    def price(self, slopes: Floats, shifts: Floats) -> tuple[float, Cut]:
        """The least that the hedge costs in fractions, less whatever the chain gains on its own."""
        cut = Cut(0.0, np.zeros(len(slopes)), np.zeros(len(slopes)), np.zeros(len(self.knots) + 1))
        scales = (self._unit * self.quantity, self._steepness * self.quantity, self.capacity)
        cost, constant = _price(self._warm, self._rooms.start, self.knots, slopes, shifts, scales, *cut[1:])
        if cost == FAR:
            raise SolverFailed("the LP solver failed on one asset's chain")
        return cost, Cut(constant, *cut[1:])

    def lots(self) -> dict[int, int]:
        """The last hedge priced, in whole lots by column: the best that a search finds, or rounded safely."""
        count = len(self.columns)
        fills = self._warm.value[:count] * self._batch
        counts = np.where(self._signs > 0, np.floor(fills + SNAP_LOTS), np.ceil(fills - SNAP_LOTS))
        if self.whole and np.abs(counts - fills).max(initial=0) > SNAP_LOTS:
            lp = self._copy()
            lp.lower[count + 1 :], lp.upper[count + 1 :] = (each[count + 1 :] for each in self._warm[4:])
            if self._borrows:
                lp.upper[count] = 0
            if (found := self._search(lp, -FAR / 10, TIE, _SEARCH_SECONDS)[0]) is not None:
                counts = np.array(found)
        filled = np.flatnonzero(counts > 0).tolist()
        return {index: min(int(counts[index]), self.columns[index].lots) for index in filled}

    def understated(self) -> tuple[float, float]:
        """What the last price leaves out: its bonus for volume, and the premiums of its part lots."""
        fills = self._warm.value[: len(self.columns)]
        if self._borrows and self._warm.value[len(fills)] > TIE:
            return np.inf, 0.0
        parts = np.abs(fills * self._batch - np.rint(fills * self._batch)) > SNAP_LOTS
        return TIE * self._unit * self.quantity * float(fills.sum()), float(self._prices @ parts)

    @cached_property
    def options(self) -> Options:
        if len(self.columns) == len(self.book):
            lots = np.array([column.lots for column in self.book], float)
            return Options(self._signs, self._prices, lots, self._slopes, self._constants)
        return Options.of(self.book, [plane_of(column.contract)[:2] for column in self.book])


@compiled
def _price(
    lp: DenseLp,
    first: int,
    knots: Floats,
    slopes: Floats,
    shifts: Floats,
    scales: tuple[float, float, float],
    masses: Floats,
    means: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """The cost, or `FAR`, and the cut's constant. The rest of the cut goes into the last three arrays."""
    tableau, basic, nonbasic, value, lower, upper = lp
    money, steepness, capacity = scales
    cells, last, steepest = np.zeros(len(knots), np.int64), len(value) - 2, np.argmax(slopes)
    for knot in range(len(knots)):
        owed = -FAR
        for cell in range(len(slopes)):
            if slopes[cell] * knots[knot] - shifts[cell] > owed:
                owed, cells[knot] = slopes[cell] * knots[knot] - shifts[cell], cell
        lower[first + knot] = owed / money
    upper[last] = -min(slopes[steepest], capacity) / steepness
    moves = np.empty(len(nonbasic))
    for column, variable in enumerate(nonbasic):
        if variable >= first:
            value[variable] = upper[variable] if variable == last else lower[variable]
        moves[column] = value[variable]
    for row in range(len(basic)):
        total = 0.0
        for column in range(len(nonbasic)):
            total += tableau[row, column] * moves[column]
        value[basic[row]] = total
    if iterate(lp, -FAR, _MOST_WORK, moves)[0] != OPTIMAL:
        return FAR, 0.0
    for column, variable in enumerate(nonbasic):
        if variable == last:
            weights[-1] = max(tableau[0, column], 0) * money / steepness
            means[steepest] += weights[-1]
        elif variable >= first:
            knot = variable - first
            weights[knot] = max(-tableau[0, column], 0)
            masses[cells[knot]] += weights[knot]
            means[cells[knot]] += weights[knot] * knots[knot]
    cost = constant = -value[basic[0]] * money
    for cell in range(len(slopes)):
        constant -= means[cell] * slopes[cell] - masses[cell] * shifts[cell]
    return cost, constant
