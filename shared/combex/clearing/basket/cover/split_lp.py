"""Solve the cover LP by generating both its rows and its columns: few knots bind, and few orders trade."""

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.basket.cover.splits import Splits
from combex.clearing.basket.master.program import TOLERANCE, sparse
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, new_lp, solve_once

_COLUMNS_A_HOME = 3  # Empirical.
_NARROW_ROUNDS = 3  # Empirical.


class SplitLp:
    """`solve` sets `primal` and `reduced_costs` for the columns, and `masses`: the knots' duals."""

    def __init__(self, splits: Splits) -> None:
        self._splits, self._lp = splits, new_lp(TOLERANCE)
        self._objective, self._upper = np.array(splits.objective), np.minimum(splits.upper, INFINITY)
        self._lower = np.zeros(len(self._objective))
        self._lower[splits.free] = -INFINITY
        self._columns, self._rows = np.full(len(self._objective), -1), np.full(splits.grid.shape, -1)
        # Columns enter a few at a time from each home: an asset's orders, or its legs.
        self._homes = np.full(len(self._objective), -1)
        self._homes[splits.leg_columns] = 2 * splits.leg_assets + (
            splits.leg_columns < len(splits.problem.columns)
        )
        self.primal, self.masses = np.zeros(len(self._objective)), 0 * splits.grid
        self.reduced_costs = self._objective
        sides = len(splits.equal)
        self._lp.addRows([[]] * sides, np.where(splits.equal, 0, -INFINITY).tolist(), [0.0] * sides)
        ends = np.zeros(splits.grid.shape, bool)
        ends[:, (0, -1)] = True
        self._add_rows(ends)
        self._add_columns(np.flatnonzero((self._homes < 0) | (self._lower < 0)))

    def change(self, objective: Floats, capacities: Floats) -> None:
        """Give the problem's own columns another objective and capacities."""
        orders = len(objective)
        self._objective[:orders] = objective
        self._upper[:orders] = capacities * np.sign(self._splits.upper[:orders])
        for column in np.flatnonzero(self._columns[:orders] >= 0).tolist():
            self._lp.chgObj(self._columns[column], self._objective[column])
            self._lp.chgBound(self._columns[column], 0.0, self._upper[column])

    def solve_with_margin(self, margin: float, deadline: Deadline) -> Floats:
        """Cover every basket sold as though it paid a little more, so that no rounding can leave it short."""
        splits = self._splits
        for entry in np.flatnonzero(splits.is_strike):
            column = self._columns[splits.entry_columns[entry]]
            self._lp.chgCoef(splits.entry_rows[entry], column, splits.entry_values[entry] + margin)
        self.solve(deadline)
        return self.primal

    def solve(self, deadline: Deadline) -> None:
        narrow = 0
        while True:
            if not solve_once(self._lp, deadline) and not solve_once(self._lp, deadline, dual=False):
                raise SolverFailed("the cover LP failed")
            self.primal = np.append(self._lp.getPrimal(), 0.0)[self._columns]
            self._price()
            broken, entering = self._broken_rows(), self._entering_columns(TOLERANCE)
            if not broken.any() and not len(entering):
                return
            narrow = narrow + 1 if len(entering) <= 2 * _COLUMNS_A_HOME and not broken.any() else 0
            if narrow == _NARROW_ROUNDS:
                # A basket is held back by one asset at a time, and the duals name only that one.
                narrow, entering = 0, self._entering_columns(-np.inf)
            self._add_rows(broken)
            self._add_columns(entering)

    def _price(self) -> None:
        splits, count = self._splits, len(self._objective)
        duals = np.append(self._lp.getDual(), 0.0)
        self.masses = duals[self._rows]
        legs = np.einsum("lp,lp->l", splits.payoffs, self.masses[splits.leg_assets])
        sides = np.bincount(splits.entry_columns, splits.entry_values * duals[splits.entry_rows], count)
        self.reduced_costs = self._objective - sides - np.bincount(splits.leg_columns, legs, count)

    def _broken_rows(self) -> Flags:
        splits = self._splits
        used = np.flatnonzero(self.primal[splits.leg_columns])
        excess = np.zeros(splits.grid.shape)
        np.add.at(
            excess,
            splits.leg_assets[used],
            splits.payoffs[used] * self.primal[splits.leg_columns[used], None],
        )
        excess[(self._rows >= 0) | (splits.grid == 0)] = 0
        around = np.pad(excess, ((0, 0), (1, 1)))
        return (excess >= around[:, :-2]) & (excess > around[:, 2:]) & (excess > TOLERANCE)

    def _entering_columns(self, threshold: float) -> Ints:
        waiting = np.flatnonzero((self._columns < 0) & (self.reduced_costs > threshold) & (self._upper > 0))
        waiting = waiting[np.lexsort((-self.reduced_costs[waiting], self._homes[waiting]))]
        homes = self._homes[waiting]
        return waiting[np.arange(len(waiting)) - np.searchsorted(homes, homes) < _COLUMNS_A_HOME]

    def _add_rows(self, new: Flags) -> None:
        splits, first, count = self._splits, self._lp.nrows(), int(new.sum())
        self._rows[new] = first + np.arange(count)
        legs = np.flatnonzero(self._columns[splits.leg_columns] >= 0)
        columns, rows, values = self._leg_entries(legs, new)
        self._lp.addRows(sparse(rows - first, columns, values, count), [-INFINITY] * count, [0.0] * count)

    def _add_columns(self, new: Ints) -> None:
        splits, first = self._splits, self._lp.ncols()
        self._columns[new] = first + np.arange(len(new))
        legs = np.flatnonzero(self._columns[splits.leg_columns] >= first)
        sides = self._columns[splits.entry_columns] >= first
        columns, rows, values = self._leg_entries(legs, self._rows >= 0)
        columns = np.append(columns, self._columns[splits.entry_columns[sides]])
        rows = np.append(rows, splits.entry_rows[sides])
        values = np.append(values, splits.entry_values[sides])
        bounds = self._lower[new].tolist(), self._upper[new].tolist()
        self._lp.addCols(
            sparse(columns - first, rows, values, len(new)), self._objective[new].tolist(), *bounds
        )

    def _leg_entries(self, legs: Ints, rows: Flags) -> tuple[Ints, Ints, Floats]:
        splits = self._splits
        leg, point = np.nonzero(rows[splits.leg_assets[legs]])
        leg = legs[leg]
        return (
            self._columns[splits.leg_columns[leg]],
            self._rows[splits.leg_assets[leg], point],
            splits.payoffs[leg, point],
        )
