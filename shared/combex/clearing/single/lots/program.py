"""Matching on one asset as an integer program, in a dense tableau.

Fills are whole, so the net liability's slope between two strikes is whole too. A branch on a fill only sends
the LP to a neighbouring strike, or to the put for the call. A branch on a slope rules all of those out at
once, which is why these trees have tens of nodes where a general solver's have thousands.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, compiled
from combex.clearing.columns import Column
from combex.clearing.dense.branch_and_bound import WORK_A_SECOND, search
from combex.clearing.dense.dual_simplex import OPTIMAL, DenseLp, iterate
from combex.clearing.dense.tableau import FAR, pivot
from combex.clearing.single.lots.candidate import REACH_LOTS, Candidate
from combex.clearing.single.lp.shapes import kink_of
from combex.market.amounts import ZERO, exactly
from combex.market.caches import daily_cache
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.terms import OffsetRule, Terms
from combex.market.worst_case import liabilities

TIE = 1e-9  # Of a typical strike: above the tableau's noise, and far under a cent.
_SLOPES_FIRST = 1e6  # Their priority over fills. On the Dow chains it halves the larger trees.
_STEEPEST = 10  # A branch on a slope that such weights set would cut off next to nothing.
_ROOT_WORK = WORK_A_SECOND // 5  # Ten times what the largest program takes. It only ends a cycle.


class Limit(NamedTuple):
    """These columns, by index, together move by at most so many lots."""

    columns: list[int]
    lots: int


class LotProgram:
    """The columns are the fills' moves from `start`, in lots, and the offset. Money is counted in `_unit`s.

    The rows are the surplus, any limits, the room under the offset at each kink, the slope after each, the
    last slope, and one that a caller sets. Moves keep the numbers small however large the fills are.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        start: Sequence[int],
        terms: Terms,
        discount: Decimal,
        bonus: float,
        batch: float = 1.0,
        limits: Sequence[Limit] = (),
    ) -> None:
        """A program that is only solved in fractions may count a `batch` of fine lots as one."""
        self._columns, self._start, self._lot, self._discount = columns, start, terms.lot, discount
        planes = np.array([plane_of(c.contract) for c in columns], float).reshape(-1, 3)
        self._slopes, self._constants, kinks = planes.T.copy()
        self._signs = np.array([1.0 if c.side is Side.BUY else -1.0 for c in columns])
        self._prices = np.array([float(c.price) for c in columns])
        self._kinks = np.array(sorted({0.0, *kinks.tolist()}))
        self._unit = _median(np.abs(self._constants) + self._prices) or 1.0
        self._steepness = _median(np.abs(self._slopes)) or 1.0
        count, first = len(columns), 1 + len(limits)
        self._rooms = slice(count + 1 + first, count + 1 + first + len(self._kinks))

        tableau = np.zeros((first + 2 * len(self._kinks) + 2, count + 1))
        tableau[0, :-1], tableau[0, -1] = self._signs * self._prices / self._unit + bonus, -float(discount)
        _write_kinks(tableau[first:], self._kinks, self._signs, planes, self._unit, self._steepness)

        size = sum(tableau.shape)
        lower, upper = np.full(size, -FAR), np.full(size, FAR)
        most = np.array([c.lots - s for c, s in zip(columns, start, strict=True)], float)
        lower[:count] = np.maximum(-np.array(start, float), -100 * REACH_LOTS)
        upper[:count] = np.minimum(most / batch, 100 * REACH_LOTS)
        for row, limit in enumerate(limits, 1):
            tableau[row, limit.columns], upper[count + 1 + row] = 1, limit.lots / batch
        self._lp = DenseLp(
            tableau, np.arange(count + 1, size), np.arange(count + 1), np.zeros(size), lower, upper
        )
        self._priorities = np.zeros(size)
        self._priorities[:count], self._priorities[self._rooms.stop : -2] = 1, _SLOPES_FIRST
        self._offset = self._hold_start(terms.offset is OffsetRule.FREE)
        middle = first - 1 + max(1, (2 * len(self._kinks) + 3) // 4)
        self._solved = _solve(self._lp, middle if terms.offset is OffsetRule.FREE else 0)

    def best_match(
        self, best: Candidate, step: float, prices: Mapping[Contract, Decimal], margin: float, seconds: float
    ) -> tuple[list[int] | None, bool]:
        """Lots with more surplus than `best`, or as much and more volume, and whether the search finished.

        It seeks no gain under `step`. With these contracts at these `prices`, they pay, by `margin` ties.
        """
        lp, columns = self._copy(), self._columns
        paid = [prices.get(column.contract, column.price) for column in columns]
        cash = np.append(self._signs * np.array(paid, float) / self._unit, -float(self._discount))
        self._set_last_row(lp, dict(enumerate(cash.tolist())), margin * TIE - self._gain_at_start(paid))
        for index, (column, price) in enumerate(zip(columns, paid, strict=True)):
            if column.side.sign * (column.price - price) < 0:
                lp.lower[index] = lp.upper[index] = -self._start[index]
        floor = -self._gain_at_start([column.price for column in columns], best.surplus)
        floor += TIE * (float(best.merit[1] / self._lot) - sum(self._start))
        return self._search(lp, floor + TIE / 2, max(step / float(self._lot) / self._unit, TIE / 2), seconds)

    def best_cover(
        self,
        contract: Contract,
        side: Side,
        lots: int,
        cost: Decimal | None,
        with_rivals: bool,
        seconds: float,
    ) -> list[int] | None:
        """Lots that cover an order for less than `cost`, if found. The program must start from no fills."""
        lp, sold, (slope, constant, kink) = self._copy(), side.sign * lots, plane_of(contract)
        lp.lower[self._rooms] = sold * _payoffs(self._kinks, slope, constant, kink) / self._unit
        lp.upper[-2] = -sold * max(slope, 0) / self._steepness
        if sold < 0 and kink not in self._kinks:  # The liability can peak at a kink that is bought.
            below = int(np.searchsorted(self._kinks, kink)) - 1
            room, past = self._rooms.start + below, kink - self._kinks[below]
            if below + 1 < len(self._kinks):
                share = past / (self._kinks[below + 1] - self._kinks[below])
                self._set_last_row(lp, {room: 1 - share, room + 1: share}, 0.0)
            else:
                self._set_last_row(
                    lp, {room: 1, len(lp.value) - 2: -past * self._steepness / self._unit}, 0.0
                )
        for index, column in enumerate(() if with_rivals else self._columns):
            if column.side is side and column.contract == contract:
                lp.upper[index] = 0
        cutoff = -FAR / 10 if cost is None else TIE - float(cost) / float(self._lot) / self._unit
        return self._search(lp, cutoff, TIE, seconds)[0]

    def _search(
        self, lp: DenseLp, cutoff: float, step: float, seconds: float
    ) -> tuple[list[int] | None, bool]:
        if not self._solved:
            return None, False
        _move_to_bounds(lp)
        moves = np.empty(len(self._columns))
        found, finished = search(lp, self._priorities, cutoff, step, int(seconds * WORK_A_SECOND), moves)
        if not found:
            return None, finished
        whole = np.rint(moves).astype(np.int64).tolist()
        return [start + move for start, move in zip(self._start, whole, strict=True)], finished

    def _hold_start(self, offset_free: bool) -> Fraction:
        """Bound the rows by the room that the start leaves, worked out exactly. Returns its offset."""
        if not offset_free:
            self._lp.lower[len(self._columns)] = self._lp.upper[len(self._columns)] = 0.0
        if not any(self._start):
            self._lp.lower[self._rooms] = self._lp.upper[-2] = 0.0
            return Fraction(0)
        sold: dict[Contract, Decimal] = {}
        with exactly():
            for column, start in zip(self._columns, self._start, strict=True):
                if start:
                    sold[column.contract] = sold.get(column.contract, ZERO) + column.side.sign * start
        points, slope = liabilities(sold)
        offset = Fraction(max(owed for _, owed in points)) if offset_free else Fraction(0)
        prices, excess = np.array([(price, Fraction(owed) - offset) for price, owed in points], float).T
        beyond = float(slope) * np.maximum(self._kinks - prices[-1], 0)
        self._lp.lower[self._rooms] = (np.interp(self._kinks, prices, excess) + beyond) / self._unit
        self._lp.upper[-2] = -float(slope) / self._steepness
        return offset

    def _gain_at_start(self, prices: Sequence[Decimal], less: Decimal = ZERO) -> float:
        with exactly():
            fills = zip(self._columns, self._start, prices, strict=True)
            cash = sum((column.side.sign * start * price for column, start, price in fills if start), ZERO)
        gain = Fraction(cash) - Fraction(self._discount) * self._offset - Fraction(less) / Fraction(self._lot)
        return float(gain) / self._unit

    def _copy(self) -> DenseLp:
        return DenseLp._make(array.copy() for array in self._lp)

    @staticmethod
    def _set_last_row(lp: DenseLp, factors: Mapping[int, float], lower: float) -> None:
        """Make it this sum of variables. It has had no bounds, so it is still basic."""
        dense = np.zeros(len(lp.value))
        dense[list(factors)] = list(factors.values())
        lp.tableau[-1], lp.lower[-1] = dense[lp.basic] @ lp.tableau + dense[lp.nonbasic], lower


@daily_cache(maxsize=1 << 16)  # The series of an index of 500 assets.
def plane_of(contract: Contract) -> tuple[float, float, float]:
    """The payoff is `max(slope * S + constant, 0)`. Also where that bends, or 0 if it never does."""
    sign = contract.sign
    return sign * float(contract.weights[0][1]), -sign * float(contract.strike), kink_of(contract)


def _payoffs(prices: Floats, slope: Floats | float, constant: Floats | float, kink: Floats | float) -> Floats:
    """Measured from the kink, so that the payoff there is exactly 0."""
    payoffs: Floats = np.maximum(slope * (prices - kink) + constant * (kink == 0), 0)
    return payoffs


def _median(numbers: Floats) -> float:
    """0 of none. numpy's own takes ten times as long on a chain."""
    ranked = np.sort(numbers)
    return float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2 if len(ranked) else 0.0


@compiled
def _write_kinks(
    rows: Floats, points: Floats, signs: Floats, planes: Floats, unit: float, steepness: float
) -> None:
    """The rooms, the slopes and the last slope. Payoffs are as `_payoffs` measures them."""
    count = len(points)
    for row in range(count):
        rows[row, -1] = 1.0
        for column in range(len(signs)):
            slope, constant, kink = planes[column, 0], planes[column, 1], planes[column, 2]
            payoff = max(slope * (points[row] - kink) + (constant if kink == 0 else 0.0), 0.0)
            owed = signs[column] * slope if (points[row] >= kink) == (slope > 0) else 0.0
            rows[row, column] = -signs[column] * payoff / unit
            rows[count + row, column] = np.rint(owed) if abs(slope) <= _STEEPEST else 0.0
            rows[2 * count, column] = owed / steepness


@compiled
def _solve(lp: DenseLp, row: int) -> bool:
    """A free offset has no bounds to rest at, so it enters the basis first, in this row if that is not 0."""
    ratios = np.empty(len(lp.nonbasic))
    if row:
        pivot(lp.tableau, len(lp.basic), row, len(lp.nonbasic) - 1, ratios)
        lp.basic[row], lp.nonbasic[-1] = lp.nonbasic[-1], lp.basic[row]
    for column, variable in enumerate(lp.nonbasic):
        lp.value[variable] = FAR if lp.tableau[0, column] > 0 else -FAR
    _move_to_bounds(lp)
    return iterate(lp, -FAR, _ROOT_WORK, ratios)[0] == OPTIMAL


@compiled
def _move_to_bounds(lp: DenseLp) -> None:
    """After bounds have changed. A nonbasic row has only one, and a fill stays at the end where it was."""
    tableau, basic, nonbasic, value, lower, upper = lp
    values = np.empty(len(nonbasic))
    for column, variable in enumerate(nonbasic):
        least, most = lower[variable], upper[variable]
        end = least if most == FAR else most if least == -FAR else min(max(value[variable], least), most)
        value[variable] = values[column] = end
    for row in range(len(basic)):
        total = 0.0
        for column in range(len(values)):
            total += tableau[row, column] * values[column]
        value[basic[row]] = total
