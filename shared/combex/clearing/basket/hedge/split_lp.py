"""Solve the cover LP by generating both its rows and its columns: few knots bind, and few orders trade."""

import numpy as np

from combex.clearing.basket.hedge.splits import Splits
from combex.clearing.basket.master.program import TOLERANCE
from combex.clearing.basket.model.arrays import Flags, Floats, Ints
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, new_lp, solve_once

_COLUMNS_A_HOME = 3
_NARROW_ROUNDS = 3


class SplitLp:
    """After `solve`, `primal` has the columns' values, `masses` the knots' duals, and `gains` the margins."""

    def __init__(self, splits: Splits) -> None:
        self._splits, self._lp = splits, new_lp(TOLERANCE)
        self._values, self._most = np.array(splits.values), np.minimum(splits.most, INFINITY)
        self._least = np.zeros(len(self._values))
        self._least[splits.free] = -INFINITY
        self._columns, self._rows = np.full(len(self._values), -1), np.full(splits.grid.shape, -1)
        # Columns enter a few at a time from each home: an asset's orders, or its legs.
        self._homes = np.full(len(self._values), -1)
        self._homes[splits.leg_columns] = 2 * splits.leg_assets + (
            splits.leg_columns < len(splits.problem.columns)
        )
        self.primal, self.masses, self.gains = np.zeros(len(self._values)), 0 * splits.grid, self._values
        sides = len(splits.equal)
        self._lp.addRows([[]] * sides, np.where(splits.equal, 0, -INFINITY).tolist(), [0.0] * sides)
        ends = np.zeros(splits.grid.shape, bool)
        ends[:, (0, -1)] = True
        self._add_rows(ends)
        self._add_columns(np.flatnonzero((self._homes < 0) | (self._least < 0)))

    def change(self, values: Floats, capacities: Floats) -> None:
        """Give the problem's own columns other values and capacities."""
        orders = len(values)
        self._values[:orders], self._most[:orders] = values, capacities * np.sign(self._splits.most[:orders])
        for column in np.flatnonzero(self._columns[:orders] >= 0).tolist():
            self._lp.chgObj(self._columns[column], self._values[column])
            self._lp.chgBound(self._columns[column], 0.0, self._most[column])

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
        splits, count = self._splits, len(self._values)
        duals = np.append(self._lp.getDual(), 0.0)
        self.masses = duals[self._rows]
        legs = np.einsum("lp,lp->l", splits.payoffs, self.masses[splits.leg_assets])
        sides = np.bincount(splits.entry_columns, splits.entry_values * duals[splits.entry_rows], count)
        self.gains = self._values - sides - np.bincount(splits.leg_columns, legs, count)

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

    def _entering_columns(self, least: float) -> Ints:
        waiting = np.flatnonzero((self._columns < 0) & (self.gains > least) & (self._most > 0))
        waiting = waiting[np.lexsort((-self.gains[waiting], self._homes[waiting]))]
        homes = self._homes[waiting]
        return waiting[np.arange(len(waiting)) - np.searchsorted(homes, homes) < _COLUMNS_A_HOME]

    def _add_rows(self, new: Flags) -> None:
        splits, first, count = self._splits, self._lp.nrows(), int(new.sum())
        self._rows[new] = first + np.arange(count)
        legs = np.flatnonzero(self._columns[splits.leg_columns] >= 0)
        columns, rows, values = self._leg_entries(legs, new)
        self._lp.addRows(_grouped(rows - first, columns, values, count), [-INFINITY] * count, [0.0] * count)

    def _add_columns(self, new: Ints) -> None:
        splits, first = self._splits, self._lp.ncols()
        self._columns[new] = first + np.arange(len(new))
        legs = np.flatnonzero(self._columns[splits.leg_columns] >= first)
        sides = self._columns[splits.entry_columns] >= first
        others = (
            self._columns[splits.entry_columns[sides]],
            splits.entry_rows[sides],
            splits.entry_values[sides],
        )
        columns, rows, values = map(np.append, self._leg_entries(legs, self._rows >= 0), others)
        bounds = self._least[new].tolist(), self._most[new].tolist()
        self._lp.addCols(
            _grouped(columns - first, rows, values, len(new)), self._values[new].tolist(), *bounds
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


def _grouped(groups: Ints, places: Ints, values: Floats, count: int) -> list[list[tuple[int, float]]]:
    entries: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    present = np.abs(values) > 1e-14
    for group, place, value in zip(
        *(part[present].tolist() for part in (groups, places, values)), strict=True
    ):
        entries[group].append((place, value))
    return entries
