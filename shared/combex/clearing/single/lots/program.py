"""Matching on one asset as an integer program, in a dense tableau.

Fills are whole, so the net liability's slope between two strikes is whole too. A branch on a fill only sends
the LP to a neighbouring strike, or to the put for the call. A branch on a slope rules all of those out at
once, which is why these trees have tens of nodes where a general solver's have thousands.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from combex.clearing.arrays import Floats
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


class LotProgram:
    """The columns are the fills' moves from `start`, in lots, and the offset. Money is counted in `_unit`s.

    The rows are the surplus, the room under the offset at each kink, the slope after each, the last slope,
    and one that a caller sets. Moves keep the numbers small however large the fills are.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        start: Sequence[int],
        terms: Terms,
        discount: Decimal,
        bonus: float,
        batch: float = 1.0,
    ) -> None:
        """A program that is only solved in fractions may count a `batch` of fine lots as one."""
        self._columns, self._start, self._lot, self._discount = columns, start, terms.lot, discount
        rows = [
            (c.side.sign, c.price, c.lots - s, -s, *plane_of(c.contract))
            for c, s in zip(columns, start, strict=True)
        ]
        signs, prices, most, least, slopes, constants, kinks = np.array(rows, float).reshape(-1, 7).T
        self._signs, self._kinks = signs, np.unique(np.append(kinks, 0.0))
        self._slopes, self._constants, self._prices = slopes, constants, prices
        self._unit = (float(np.median(np.abs(constants) + prices)) if rows else 0.0) or 1.0
        self._steepness = float(np.median(np.abs(slopes))) if rows else 1.0
        count, points = len(rows), self._kinks[:, None]
        self._rooms = slice(count + 2, count + 2 + len(points))

        tableau = np.zeros((2 * len(points) + 3, count + 1))
        tableau[0] = np.append(signs * prices / self._unit + bonus, -float(discount))
        tableau[1 : len(points) + 1, :-1] = -signs * _payoffs(points, slopes, constants, kinks) / self._unit
        tableau[1 : len(points) + 1, -1] = 1
        owed = signs * slopes * ((points >= kinks) == (slopes > 0))
        tableau[len(points) + 1 : -2, :-1] = np.rint(owed) * (np.abs(slopes) <= _STEEPEST)
        tableau[-2, :-1] = owed[-1] / self._steepness

        size = sum(tableau.shape)
        lower, upper = np.full(size, -FAR), np.full(size, FAR)
        lower[:count], upper[:count] = (
            np.maximum(least, -100 * REACH_LOTS),
            np.minimum(most / batch, 100 * REACH_LOTS),
        )
        self._lp = DenseLp(
            tableau, np.arange(count + 1, size), np.arange(count + 1), np.zeros(size), lower, upper
        )
        self._priorities = np.zeros(size)
        self._priorities[:count], self._priorities[self._rooms.stop : -2] = 1, _SLOPES_FIRST
        self._offset = self._hold_start(terms.offset is OffsetRule.FREE)
        self._solved = _solve(self._lp, terms.offset is OffsetRule.FREE)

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
        if not offset_free:
            self._lp.lower[len(self._columns)] = self._lp.upper[len(self._columns)] = 0.0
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


def _solve(lp: DenseLp, offset_free: bool) -> bool:
    """The offset has no bounds to rest at, so it enters the basis first, against the middle kink."""
    ratios = np.empty(len(lp.nonbasic))
    if offset_free:
        row = max(1, len(lp.basic) // 4)
        pivot(lp.tableau, len(lp.basic), row, len(lp.nonbasic) - 1, ratios)
        lp.basic[row], lp.nonbasic[-1] = lp.nonbasic[-1], lp.basic[row]
    lp.value[lp.nonbasic] = np.where(lp.tableau[0] > 0, FAR, -FAR)
    _move_to_bounds(lp)
    return iterate(lp, -FAR, _ROOT_WORK, ratios)[0] == OPTIMAL


def _move_to_bounds(lp: DenseLp) -> None:
    """After bounds have changed. A nonbasic row has only one, and a fill stays at the end where it was."""
    lower, upper = lp.lower[lp.nonbasic], lp.upper[lp.nonbasic]
    fills = np.clip(lp.value[lp.nonbasic], lower, upper)
    lp.value[lp.nonbasic] = values = np.where(upper == FAR, lower, np.where(lower == -FAR, upper, fills))
    lp.value[lp.basic] = lp.tableau @ values
