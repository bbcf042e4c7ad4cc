"""Mechanism M.1 as a sparse LP that stays warm while orders come and go.

The fills' net liability, plus butterflies and a top call that the exchange is left holding, must equal the
offset. That is one row for cash and one for each kink, each chained only to its neighbours. The duals are
the prices of cash and of the calls.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import compress

from combex.clearing.failure import SolverFailed
from combex.clearing.single.shapes import CASH, Parts, butterfly, kink_of, parts_of
from combex.clearing.single.simplex import new_lp, solve
from combex.market.contract import Contract
from combex.market.order import Side

Level = tuple[Contract, Side, Decimal]
"""A contract, side and price. Its orders share one column."""

OFFSET = 0
"""The column of the paper's L."""

_TOP_CALL = 1
_INFINITY = 1e100
_LOTS_IN_A_UNIT = 1e6


class Chain:
    """Columns of orders are counted in `unit`s, so that a lot is always far above the solver's tolerance."""

    def __init__(self, offset_free: bool, discount: float, lot: float) -> None:
        self.offset_free = offset_free
        self.discount = discount
        self.unit = min(1.0, lot * _LOTS_IN_A_UNIT)
        self.lot = lot / self.unit
        self.columns: dict[Level, int] = {}
        self.levels: dict[int, Level] = {}
        self.kinks: list[float] = []
        self.lp = new_lp()
        self.lp.addRows([[]], [0.0], [0.0])
        reach = _INFINITY if offset_free else 0.0
        self.gains = [-discount, 0.0]
        self.bounds = [(-reach, reach), (0.0, _INFINITY)]
        self.lp.addCols([[(0, -1.0)], []], self.gains, [-reach, 0.0], [reach, _INFINITY])
        self._rows = {CASH: 0}
        self._butterflies: dict[float, int] = {}
        self._order_columns = [0, 0]
        self._bonus = 0.0
        self._owed: Parts = ()

    def add_kinks(self, contracts: Iterable[Contract]) -> None:
        new = sorted({0.0, *map(kink_of, contracts)} - self._rows.keys())
        if not new:
            return
        old, kinks = self.kinks, sorted(self.kinks + new)
        self.lp.addRows([[]] * len(new), [0.0] * len(new), [0.0] * len(new))
        for kink in new:
            self._rows[kink] = len(self._rows)
        places = [bisect_left(kinks, kink) for kink in new]
        for index in {place + step for place in places for step in (-1, 1)}:
            if 0 <= index < len(kinks) and (column := self._butterflies.get(kinks[index])) is not None:
                before = butterfly(old, bisect_left(old, kinks[index]))[0]
                self._reshape(column, before, butterfly(kinks, index)[0])
        if old[-1:] != kinks[-1:]:
            self._reshape(_TOP_CALL, tuple((kink, 1.0) for kink in old[-1:]), ((kinks[-1], 1.0),))
        self.kinks = kinks
        self._butterflies.update(zip(new, range(len(self.gains), len(self.gains) + len(new)), strict=True))
        entries = [self._entries(butterfly(kinks, place)[0], 1) for place in places]
        self.lp.addCols(entries, None, None, [_INFINITY] * len(new))
        self.gains += [0.0] * len(new)
        self.bounds += [(0.0, _INFINITY)] * len(new)
        self._order_columns += [0] * len(new)

    def set_lots(self, lots: Mapping[Level, int]) -> None:
        """Set how many lots each of these levels holds, leaving the others as they are."""
        new = []
        for level, count in lots.items():
            column = self.columns.get(level)
            if column is None:
                new.append((level, count * self.lot))
            else:
                self.bounds[column] = (0.0, count * self.lot)
                self.lp.chgBound(column, 0.0, count * self.lot)
        if new or not self.kinks:
            self._add_levels(new)

    def set_bonus(self, bonus: float) -> None:
        """Reward each unit of volume, so that a match with no surplus beats no match."""
        if bonus != self._bonus:
            self._bonus = bonus
            change, gains = self.lp.chgObj, self.gains
            for column in self.levels:
                change(column, gains[column] + bonus)

    def owe(self, parts: Parts, units: float) -> None:
        """Make the fills cover this payoff too, in place of any that was owed before."""
        for part, _ in self._owed:
            self.lp.chgSide(self._rows[part], 0.0, 0.0)
        for part, amount in parts:
            self.lp.chgSide(self._rows[part], -amount * units, -amount * units)
        self._owed = parts

    def optimise(self, *, dual: bool = True, deadline: float = math.inf) -> list[float]:
        """Solve with nothing owed, when no trade at all is always a solution."""
        if not solve(self.lp, dual=dual, deadline=deadline):
            raise SolverFailed("the LP solver found no solution for a market that has one")
        values: list[float] = self.lp.getPrimal()
        return values

    def used(self, values: Sequence[float]) -> Iterable[int]:
        """The columns of orders whose value is not zero."""
        return filter(None, compress(self._order_columns, values))

    def weights(self, reduced_costs: Sequence[float]) -> tuple[dict[float, float], float]:
        """The dual solution as a weight on each kink, and a weight on the direction to infinity."""
        weights = {
            kink: -cost / butterfly(self.kinks, index)[1]
            for index, kink in enumerate(self.kinks)
            if (cost := reduced_costs[self._butterflies[kink]]) < 0
        }
        return weights, max(0.0, -reduced_costs[_TOP_CALL])

    def _add_levels(self, new: Sequence[tuple[Level, float]]) -> None:
        self.add_kinks([level[0] for level, _ in new])
        entries, gains = [], []
        for column, (level, units) in enumerate(new, len(self.gains)):
            contract, side, price = level
            sign = 1 if side is Side.BUY else -1
            entries.append(self._entries(parts_of(contract), sign))
            gains.append(sign * float(price))
            self.columns[level] = column
            self.levels[column] = level
            self.bounds.append((0.0, units))
            self._order_columns.append(column)
        self.gains += gains
        if new:
            self.lp.addCols(
                entries, [gain + self._bonus for gain in gains], None, [units for _, units in new]
            )

    def _entries(self, parts: Parts, sign: int) -> list[tuple[int, float]]:
        rows = self._rows
        return [(rows[part], sign * amount) for part, amount in parts]

    def _reshape(self, column: int, before: Parts, after: Parts) -> None:
        for part, amount in ({part: 0.0 for part, _ in before} | dict(after)).items():
            self.lp.chgCoef(self._rows[part], column, amount)
