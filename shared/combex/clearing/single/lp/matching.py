"""Mechanism M.1 as a sparse LP that stays warm while orders come and go.

The fills' net liability, plus butterflies and a top call that the exchange is left holding, must equal the
offset. That is one row for cash and one for each kink, each chained only to its neighbours. The duals are
the prices of cash and of the calls.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import compress

from pyscipopt import SCIP_BASESTAT

from combex.clearing.deadline import NEVER, Deadline
from combex.clearing.lp import INFINITY, new_lp, solve
from combex.clearing.single.lp.shapes import CASH, Parts, butterfly, parts_of
from combex.market.contract import Contract
from combex.market.order import Market, Order, Side
from combex.market.package import Package
from combex.market.terms import OffsetRule, Terms

Level = tuple[Contract, Side, Decimal]
"""A contract, side and price. Its orders share one column."""

OFFSET = 0  # The column of the paper's L.
_TOP_CALL = 1
_LOTS_IN_A_UNIT = 1e6  # Makes a lot at least a thousand times the LP's tolerance.


class MatchingLp:
    """Columns of orders are counted in `unit`s, so that a lot is always far above the solver's tolerance.

    `height` gives every butterfly that height. It is less accurate as a rule, but it solves most books whose
    strikes span so many powers of ten that the usual sizes fail.
    """

    def __init__(self, market: Market, terms: Terms, height: float | None = None) -> None:
        self._height = height
        self.offset_free = terms.offset is OffsetRule.FREE
        self.discount = float(terms.discount(market.expiry))
        self.unit = min(1.0, float(terms.lot) * _LOTS_IN_A_UNIT)
        self.lot = float(terms.lot) / self.unit
        self.columns: dict[tuple[str, Side, Decimal], int] = {}
        self.lots: dict[int, int] = {}
        self.levels: dict[int, Level] = {}
        self.kinks: list[float] = []
        self.lp = new_lp()
        self.lp.addRows([[]], [0.0], [0.0])
        reach = INFINITY if self.offset_free else 0.0
        self.objective = [-self.discount, 0.0]
        self.bounds = [(-reach, reach), (0.0, INFINITY)]
        self.lp.addCols([[(0, -1.0)], []], self.objective, [-reach, 0.0], [reach, INFINITY])
        self._rows = {CASH: 0}
        self._butterflies: dict[float, int] = {}
        self._order_columns = [0, 0]
        self._bonus = 0.0
        self._owed: Parts = ()

    def add_kinks(self, shapes: Iterable[Parts]) -> None:
        self._add_butterflies(self._add_rows(shapes))

    def adjust(self, changes: Iterable[tuple[Order, int]]) -> None:
        """Add these lots, or take them away, at the level of each order."""
        columns, lots, first = self.columns, self.lots, len(self.objective)
        new: list[Order] = []
        for order, change in changes:
            vacant = first + len(new)
            column = columns.setdefault((order.contract.id, order.side, order.price), vacant)
            if column == vacant:
                new.append(order)
                lots[column] = change
            else:
                lots[column] += change
                if column < first:
                    self.bounds[column] = (0.0, lots[column] * self.lot)
                    self.lp.chgBound(column, *self.bounds[column])
        if new:
            self._add_levels(new)
        elif not self.kinks:
            self.add_kinks(())

    def set_bonus(self, bonus: float) -> None:
        """Reward each unit of volume, so that a match with no surplus beats no match."""
        if bonus != self._bonus:
            self._bonus = bonus
            change, objective = self.lp.chgObj, self.objective
            for column in self.levels:
                change(column, objective[column] + bonus)

    def owe(self, parts: Parts, units: float) -> None:
        """Make the fills cover this payoff too, in place of any that was owed before."""
        for part, _ in self._owed:
            self.lp.chgSide(self._rows[part], 0.0, 0.0)
        for part, amount in parts:
            self.lp.chgSide(self._rows[part], -amount * units, -amount * units)
        self._owed = parts

    def optimise(self, *, dual: bool = True, deadline: Deadline = NEVER) -> list[float]:
        """Solve with nothing owed, when no trade at all is always a solution."""
        solve(self.lp, dual=dual, feasible=True, deadline=deadline)
        primal: list[float] = self.lp.getPrimal()
        return primal

    def used(self, primal: Sequence[float]) -> Iterable[int]:
        """The columns of orders whose value is not zero."""
        return filter(None, compress(self._order_columns, primal))

    def dual_terms(self, parts: Parts) -> list[float]:
        """What each part of a payoff is worth at the dual prices."""
        duals = self.lp.getDual()
        return [amount * duals[self._rows[part]] for part, amount in parts]

    def weights(self, reduced_costs: Sequence[float]) -> tuple[dict[float, float], float]:
        """The dual solution as a weight on each kink, and a weight on the direction to infinity."""
        weights = {
            kink: -cost / self._butterfly(self.kinks, index)[1]
            for index, kink in enumerate(self.kinks)
            if (cost := reduced_costs[self._butterflies[kink]]) < 0
        }
        return weights, max(0.0, -reduced_costs[_TOP_CALL])

    def _add_levels(self, orders: Sequence[Order]) -> None:
        columns = range(len(self.objective), len(self.objective) + len(orders))
        buy = Side.BUY
        signs = [1 if order.side is buy else -1 for order in orders]
        shapes = [parts_of(order.contract) for order in orders]
        objective = [sign * float(order.price) for sign, order in zip(signs, orders, strict=True)]
        units = [self.lots[column] * self.lot for column in columns]
        self.levels.update(zip(columns, [(o.contract, o.side, o.price) for o in orders], strict=True))
        self.objective += objective
        self.bounds += [(0.0, upper) for upper in units]
        self._order_columns += columns
        new_kinks = self._add_rows(shapes)
        entries = list(map(self._entries, shapes, signs))
        self.lp.addCols(entries, [gain + self._bonus for gain in objective], None, units)
        first_orders = not self.kinks
        self._add_butterflies(new_kinks)
        if first_orders:
            self._guess_basis(columns, shapes, objective)

    def _guess_basis(self, columns: range, shapes: Sequence[Parts], objective: Sequence[float]) -> None:
        """Start from duals that price each kink at its cheapest ask, which is most of the way to the answer.

        A call and a put at the money give the price of the asset itself.
        """
        asks = sorted(
            (-gain, column, parts)
            for column, parts, gain in zip(columns, shapes, objective, strict=True)
            if gain < 0 and type(self.levels[column][0]) is not Package
        )
        basic = dict(self._butterflies)
        kinds: dict[float, int] = {}
        for _, column, parts in asks:
            kink = parts[-1][0]
            if kink not in kinds:
                basic[kink], kinds[kink] = column, len(parts)
            elif kinds[kink] != len(parts) and 0.0 not in kinds:
                basic[0.0], kinds[0.0] = column, 0
        statuses = [SCIP_BASESTAT.LOWER] * len(self.objective)
        for column in (OFFSET, *basic.values()):
            statuses[column] = SCIP_BASESTAT.BASIC
        self.lp.setBase(statuses, [SCIP_BASESTAT.LOWER] * len(self._rows))

    def _add_rows(self, shapes: Iterable[Parts]) -> list[float]:
        new = sorted({0.0, *[part for parts in shapes for part, _ in parts]}.difference(self._rows))
        if new:
            self.lp.addRows([[]] * len(new), [0.0] * len(new), [0.0] * len(new))
            self._rows.update({kink: row for row, kink in enumerate(new, len(self._rows))})
        return new

    def _add_butterflies(self, new: list[float]) -> None:
        """Give each new kink a butterfly, and narrow those of its neighbours to end there."""
        if not new:
            return
        old, kinks = self.kinks, sorted(self.kinks + new)
        places = [bisect_left(kinks, kink) for kink in new]
        for index in {place + step for place in places for step in (-1, 1)}:
            if 0 <= index < len(kinks) and (column := self._butterflies.get(kinks[index])) is not None:
                before = self._butterfly(old, bisect_left(old, kinks[index]))[0]
                self._reshape(column, before, self._butterfly(kinks, index)[0])
        if old[-1:] != kinks[-1:]:
            self._reshape(_TOP_CALL, tuple((kink, 1.0) for kink in old[-1:]), ((kinks[-1], 1.0),))
        self.kinks = kinks
        self._butterflies.update({kink: column for column, kink in enumerate(new, len(self.objective))})
        entries = [self._entries(self._butterfly(kinks, place)[0], 1) for place in places]
        self.lp.addCols(entries, None, None, [INFINITY] * len(new))
        self.objective += [0.0] * len(new)
        self.bounds += [(0.0, INFINITY)] * len(new)
        self._order_columns += [0] * len(new)

    def _butterfly(self, kinks: Sequence[float], index: int) -> tuple[Parts, float]:
        parts, height = butterfly(kinks, index)
        if self._height is None:
            return parts, height
        return tuple((part, amount * self._height / height) for part, amount in parts), self._height

    def _entries(self, parts: Parts, sign: int) -> list[tuple[int, float]]:
        rows, entries = self._rows, []
        for part, amount in parts:  # A comprehension costs more to set up than three parts cost to add.
            entries.append((rows[part], sign * amount))
        return entries

    def _reshape(self, column: int, before: Parts, after: Parts) -> None:
        for part, amount in ({part: 0.0 for part, _ in before} | dict(after)).items():
            self.lp.chgCoef(self._rows[part], column, amount)
