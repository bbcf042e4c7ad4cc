"""One asset's chain as a supplier of hedges: what it costs to cover a convex payoff, and at what prices."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, compiled
from combex.clearing.basket.hedge.options import Options
from combex.clearing.columns import merge_orders
from combex.clearing.dense.branch_and_bound import WORK_A_SECOND
from combex.clearing.dense.dual_simplex import OPTIMAL, DenseLp, iterate
from combex.clearing.dense.tableau import FAR
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import SNAP_LOTS
from combex.clearing.single.lots.covers import WINDOW, near_the_top
from combex.clearing.single.lots.program import TIE, Limit, LotProgram, plane_of
from combex.market.amounts import exactly
from combex.market.order import Allowance, Order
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


class WholeCover(NamedTuple):
    lots: dict[int, int]
    """By the index of their column."""
    shifts: Floats
    """The least at which these lots still cover the hedge's slopes."""
    loss: float
    """What they cost beyond the cover in fractions."""


class AssetChain(LotProgram):
    """A hedge pays the greatest, over the cells, of `slope * price - shift`.

    It is convex, so the chain covers it everywhere if it does so at its own knots and in its last slope.
    Each allowance is a row, and its orders have columns of their own.
    """

    def __init__(
        self, orders: Sequence[Order], terms: Terms, discount: Decimal, allowances: Sequence[Allowance] = ()
    ) -> None:
        under = {name: index for index, each in enumerate(allowances) for name in each.orders}
        groups: list[list[Order]] = [[] for _ in range(len(allowances) + 1)]
        for order in orders:
            groups[under.get(order.id, -1)].append(order)
        columns = [column for group in groups for column in merge_orders(group, terms.lot)]
        near = [columns[index] for index in near_the_top(columns)]
        self.book, self.columns = columns, near[:: 1 + len(near) // (2 * WINDOW + 1)]
        with exactly():
            limits = [Limit([], max(int(each.quantity // terms.lot), 0)) for each in allowances]
        for index, column in enumerate(self.columns if limits else ()):
            if (place := under.get(column.orders[0].id)) is not None:
                limits[place].columns.append(index)
        self.is_limited = bool(limits)
        self.whole = terms.lot >= WHOLE_LOT
        self.quantity = float(terms.lot) if self.whole else 1.0
        """What the program counts as one."""
        self._batch = self.quantity / float(terms.lot)
        self._borrows = terms.offset is OffsetRule.ZERO
        start, price = [0] * len(self.columns), _LOAN if self._borrows else discount
        super().__init__(self.columns, start, terms, price, TIE, self._batch, limits)
        if not self._solved:
            raise SolverFailed("the LP solver failed on one asset's chain")
        lp, count = self._lp, len(self.columns)
        if self._borrows:
            lp.upper[count] = FAR
        self.knots = self._kinks
        calls = np.maximum(self._slopes, 0) * (self._signs < 0)
        offered = lp.upper[:count].copy()
        for limit in limits:
            steepest = np.array(limit.columns, int)[np.argsort(-calls[limit.columns])]
            offered[steepest] = np.diff(np.minimum(offered[steepest].cumsum(), limit.lots), prepend=0)
        self.capacity = float(calls @ offered) * self.quantity
        """The steepest last slope that the chain can cover."""
        self.may_cross = bool((lp.value[:count] > _NOISE).any()) or len(self.columns) < len(columns)
        kept = (lp.basic < self._rooms.stop) | (lp.basic == len(lp.value) - 2)
        self._first = lp._replace(tableau=lp.tableau[kept], basic=lp.basic[kept])
        """Without the rows that only a search in whole lots needs."""
        self.reset()
        self.first_cut = self.price(np.zeros(1), np.zeros(1))[1]
        self.cuts: dict[int, list[Cut]] = {}
        """Those worth trying first, by their number of cells."""

    def reset(self) -> None:
        self._warm = DenseLp._make([array.copy() for array in self._first])
        self._covers: dict[bytes, WholeCover] = {}

    def price(self, slopes: Floats, shifts: Floats) -> tuple[float, Cut]:
        """The least that the hedge costs in fractions, less whatever the chain gains on its own."""
        cut = Cut(0.0, np.zeros(len(slopes)), np.zeros(len(slopes)), np.zeros(len(self.knots) + 1))
        scales = (self._unit * self.quantity, self._steepness * self.quantity, self.capacity)
        cost, constant = _price(self._warm, self._rooms.start, self.knots, slopes, shifts, scales, *cut[1:])
        if cost == FAR:
            raise SolverFailed("the LP solver failed on one asset's chain")
        return cost, Cut(constant, *cut[1:])

    def cover(self, slopes: Floats, shifts: Floats) -> WholeCover:
        if (key := np.round(np.append(slopes, shifts), 9).tobytes()) not in self._covers:
            cost, lots = self.price(slopes, shifts)[0], self._lots()
            taken = list(lots)
            sold = self._signs[taken] * np.array(list(lots.values())) * float(self._lot)
            owed = np.maximum(self.knots[:, None] * self._slopes[taken] + self._constants[taken], 0) @ sold
            least = (slopes[:, None] * self.knots + owed).max(axis=1)
            offset = float((least - shifts).max())
            paid = float(self._discount) * (max(offset, 0) if self._borrows else offset)
            loss = paid - float(self._prices[taken] @ sold) - cost
            self._covers[key] = WholeCover(lots, least if self._borrows else least - least[0], loss)
        return self._covers[key]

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

    def _lots(self) -> dict[int, int]:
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
