"""A dual simplex that maximises row 0 of a tableau, laid out as in `tableau`."""

from typing import NamedTuple

from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.dense.tableau import FAR, pivot

OPTIMAL, PAUSED, STUCK = 0, 1, 2
_TOLERANCE = 5e-10  # Half of SCIP's, which then accepts the same basis.
_SCAN_WORK = 8  # An entry of a scan with branches takes about as long as so many of a pivot.


class DenseLp(NamedTuple):
    """`value`, `lower` and `upper` are by variable. A variable that has left the tableau keeps its value."""

    tableau: Floats
    basic: Ints
    nonbasic: Ints
    value: Floats
    lower: Floats
    upper: Floats


@compiled
def iterate(lp: DenseLp, cutoff: float, budget: int, ratios: Floats) -> tuple[int, int]:
    """How it ended, and the work done, in entries of the tableau. `STUCK` is infeasible, or under `cutoff`.

    Steepest edge picks the row. The ratio test flips variables between bounds for as long as it can.
    """
    tableau, basic, nonbasic, value, lower, upper = lp
    (rows, columns), work = tableau.shape, 0
    while value[basic[0]] >= cutoff:
        leaving, best = 0, 0.0
        for row in range(1, rows):
            miss = max(lower[basic[row]] - value[basic[row]], value[basic[row]] - upper[basic[row]])
            if miss > _TOLERANCE:
                norm, work = 1e-3, work + columns
                for column in range(columns):
                    norm += tableau[row, column] * tableau[row, column]
                if miss * miss > best * norm:
                    leaving, best = row, miss * miss / norm
        if not leaving or work >= budget:
            return (PAUSED if leaving else OPTIMAL), work
        left = basic[leaving]
        goal = lower[left] if value[left] < lower[left] else upper[left]
        sign = 1.0 if goal > value[left] else -1.0
        for column in range(columns):
            variable, move = nonbasic[column], sign * tableau[leaving, column]
            free = value[variable] < upper[variable] if move > 0 else value[variable] > lower[variable]
            ratios[column] = (
                (abs(tableau[0, column]) + 1e-12) / abs(move) if free and abs(move) > 1e-9 else FAR
            )
        flips = True
        while flips:
            entering, best, work = -1, FAR, work + _SCAN_WORK * (rows + columns)
            for column in range(columns):
                if ratios[column] < best:
                    entering, best = column, ratios[column]
            if entering < 0:
                return STUCK, work
            variable, step = nonbasic[entering], (goal - value[left]) / tableau[leaving, entering]
            end = upper[variable] if step > 0 else lower[variable]
            flips = abs(end - value[variable]) < abs(step) - _TOLERANCE / 5
            step = end - value[variable] if flips else step
            for row in range(rows):
                value[basic[row]] += step * tableau[row, entering]
            value[variable], ratios[entering] = end if flips else value[variable] + step, FAR
        value[left], basic[leaving], nonbasic[entering] = goal, variable, left
        work += columns * pivot(tableau, rows, leaving, entering, ratios)
    return STUCK, work
