"""The exact worst case of a position on any number of assets, from each way that its sales can be exercised.

Once it is settled which options sold are exercised, the liability is concave, and its peak is an LP's. Those
LPs differ only in their objective, so one simplex in integers solves them all, each from the last.
"""

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from combex.clearing.basket.proof.vertices import WorstCase
from combex.clearing.deadline import Deadline

_PEAKS = 20  # Only hints for the master, so a few will do.
_ENTRY_SECONDS = 2e-7  # One machine's timing. It only decides what to attempt.


def seconds_to_exercise(assets: int, bought: int, sold: int) -> float:
    """Roughly what `worst_exercise` takes."""
    pivots = assets + bought + (2 << min(sold, 99))
    return _ENTRY_SECONDS * pivots * (bought + sold + 1) * (assets + bought + 1)


def worst_exercise(kinks: Sequence[Sequence[int]], fills: Sequence[int], deadline: Deadline) -> WorstCase:
    """Maximise `Σ fill * max(kink·(S, 1), 0)` over all `S ≥ 0`."""
    simplex, worst = _Simplex(kinks, fills), None
    peaks: deque[list[float]] = deque(maxlen=_PEAKS)
    for step in range(1 << sum(fill > 0 for fill in fills)):
        if step:  # A Gray code, which changes one option at a time.
            option = (step & -step).bit_length() - 1
            simplex.exercise(option, -1 if step >> option & 2 else 1)
        if (endless := simplex.maximise(deadline)) is not None:
            return WorstCase(None, np.array([simplex.ray(endless), *peaks]))
        if worst is None or simplex.liability >= worst:
            worst = simplex.liability
            peaks.append(simplex.ray())
    return WorstCase(worst, np.array(peaks))


class _Simplex:
    """A row says how a variable, times `_divisor`, moves with each nonbasic one. Its last entry is its value.

    The variables are the prices, then what each option bought pays, then how far that is above its kink.
    After the basic variables' rows come the objective, and what each option sold would add to it.
    """

    def __init__(self, kinks: Sequence[Sequence[int]], fills: Sequence[int]) -> None:
        exact, counts = np.array(kinks, object), np.array(fills, object)
        bought, self._assets = int((counts < 0).sum()), exact.shape[1] - 1
        columns = self._assets + bought
        self._table = table = np.zeros((len(fills) + 1, columns + 1), object)
        self._basic, self._nonbasic = list(range(columns, columns + bought)), list(range(columns))
        self._divisor, self._objective = 1, bought
        axes = [*range(self._assets), -1]
        table[bought + 1 :, axes] = exact[counts > 0] * counts[counts > 0, None]
        for row, (kink, count) in enumerate(zip(exact[counts < 0], counts[counts < 0], strict=True)):
            # `max(x, 0)` is `x + max(-x, 0)`, so none need pay at the origin, where the simplex starts.
            flipped, common = kink[-1] > 0, math.gcd(*kink)
            table[row, axes] = (kink if flipped else -kink) // common
            table[bought, axes] += kink * (count if flipped else 0)
            table[row, self._assets + row], table[bought, self._assets + row] = 1, count * common

    @property
    def liability(self) -> Fraction:
        return Fraction(self._table[self._objective, -1], self._divisor)

    def exercise(self, option: int, sign: int) -> None:
        self._table[self._objective] += sign * self._table[self._objective + 1 + option]

    def maximise(self, deadline: Deadline) -> int | None:
        """Returns a column along which the objective has no limit, if any. Bland's rule can't cycle."""
        while True:
            deadline.left()
            table = self._table
            if not (rising := np.flatnonzero(table[self._objective, :-1] > 0).tolist()):
                return None
            column: int = min(rising, key=self._nonbasic.__getitem__)
            limits = [
                (Fraction(table[row, -1], -table[row, column]), variable, row)
                for row, variable in enumerate(self._basic)
                if table[row, column] < 0
            ]
            if not limits:
                return column
            self._pivot(min(limits)[-1], column)

    def ray(self, column: int | None = None) -> list[float]:
        """The present prices and then 1, or a column's direction and then 0, times some factor."""
        moves = dict(zip(self._basic, self._table[:, -1 if column is None else column], strict=False))
        if column is not None:
            moves[self._nonbasic[column]] = self._divisor
        ray = [*(moves.get(asset, 0) for asset in range(self._assets)), self._divisor * (column is None)]
        largest = max(ray)
        return [entry / largest for entry in ray]

    def _pivot(self, row: int, column: int) -> None:
        """Every entry is a determinant, so the division leaves nothing over (Bareiss)."""
        old, divisor = self._table, -self._table[row, column]
        self._table = table = (divisor * old + np.outer(old[:, column], old[row])) // self._divisor
        table[row], table[:, column] = old[row], -old[:, column]
        table[row, column], self._divisor = -self._divisor, divisor
        self._basic[row], self._nonbasic[column] = self._nonbasic[column], self._basic[row]
