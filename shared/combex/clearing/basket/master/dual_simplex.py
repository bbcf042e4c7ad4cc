"""A dense dual simplex for the master's many early rounds, which are too small to repay SCIP's overhead.

Nothing rests on it: SCIP solves the master again before any fills are rounded.
"""

import numpy as np

from combex.clearing.basket.master.program import BASIC, LOWER, TOLERANCE, UPPER, Program, Vertex
from combex.clearing.basket.model.arrays import Floats, Ints, compiled
from combex.clearing.basket.model.tableau import pivot
from combex.clearing.deadline import Deadline

_FAR = 1e30
_ENTRIES_BETWEEN_CLOCKS = 1 << 23
_OPTIMAL, _PAUSED, _STUCK = 0, 1, 2


def solve_densely(program: Program, status: Ints, deadline: Deadline) -> Vertex | None:
    """None where it stalls, or the basis is singular or its duals aren't feasible."""
    matrix, columns = program.matrix, len(program.values)
    inside, outside = (status[:columns] == BASIC).nonzero()[0], (status[:columns] != BASIC).nonzero()[0]
    slack, tight = (status[columns:] == BASIC).nonzero()[0], (status[columns:] != BASIC).nonzero()[0]
    core, rest = matrix[tight], np.concatenate([program.values[None], matrix[slack]])
    try:
        inverse = np.linalg.inv(core[:, inside])
    except np.linalg.LinAlgError:
        return None
    solved = np.concatenate([-inverse @ core[:, outside], inverse], axis=1)
    tableau = np.concatenate([rest[:, inside] @ solved, solved])
    tableau[: len(rest), : len(outside)] += rest[:, outside]
    if (tableau[0, len(outside) :] < -1e3 * TOLERANCE).any():
        return None
    # The objective is one more variable, after the rows.
    basic, nonbasic = (
        np.concatenate([[-1], columns + slack, inside]),
        np.concatenate([outside, columns + tight]),
    )
    bounds = np.zeros((3, len(status) + 1))
    bounds[1, :columns], bounds[1, columns:], bounds[2, :columns] = program.least, -_FAR, program.most
    gains = tableau[0, : len(outside)]
    full = np.where(np.abs(gains) > TOLERANCE / 10, gains > 0, status[outside] == UPPER)
    bounds[0, outside] = np.where(full, program.most[outside], program.least[outside])
    bounds[0, basic] = tableau @ bounds[0, nonbasic]
    scratch, turns = np.zeros((2, columns)), 1 + _ENTRIES_BETWEEN_CLOCKS // (tableau.size + 10_000)
    for _ in range(1 + 10 * len(status) // turns):
        deadline.left()
        if (state := _iterate(tableau, basic, nonbasic, bounds, turns, scratch)) != _PAUSED:
            break
    duals = np.zeros(len(status))
    duals[nonbasic] = tableau[0]
    if state != _OPTIMAL or not duals[columns:].min() > -1e3 * TOLERANCE:
        return None
    status = np.full(len(status), BASIC)
    status[nonbasic] = np.where(bounds[0, nonbasic] > bounds[1, nonbasic], UPPER, LOWER)
    return Vertex(bounds[0, :columns], duals[columns:], status)


@compiled
def _iterate(
    tableau: Floats, basic: Ints, nonbasic: Ints, bounds: Floats, turns: int, scratch: Floats
) -> int:
    """Steepest edge picks the row. The ratio test flips variables between bounds for as long as it can."""
    rows, columns = tableau.shape
    value, least, most, ratios = bounds[0], bounds[1], bounds[2], scratch[0]
    for _ in range(turns):
        leaving, best = 0, 0.0
        for row in range(1, rows):
            miss = max(least[basic[row]] - value[basic[row]], value[basic[row]] - most[basic[row]])
            if miss > TOLERANCE / 2:
                norm = 1e-3
                for column in range(columns):
                    norm += tableau[row, column] * tableau[row, column]
                if miss * miss > best * norm:
                    leaving, best = row, miss * miss / norm
        if not leaving:
            return _OPTIMAL
        left = basic[leaving]
        goal = least[left] if value[left] < least[left] else most[left]
        sign = 1.0 if goal > value[left] else -1.0
        for column in range(columns):
            variable, move = nonbasic[column], sign * tableau[leaving, column]
            free = value[variable] < most[variable] if move > 0 else value[variable] > least[variable]
            ratios[column] = (
                (abs(tableau[0, column]) + 1e-12) / abs(move) if free and abs(move) > 1e-9 else _FAR
            )
        flips = True
        while flips:
            entering, best = -1, _FAR
            for column in range(columns):
                if ratios[column] < best:
                    entering, best = column, ratios[column]
            if entering < 0:
                return _STUCK
            variable, step = nonbasic[entering], (goal - value[left]) / tableau[leaving, entering]
            end = most[variable] if step > 0 else least[variable]
            flips = abs(end - value[variable]) < abs(step) - TOLERANCE / 10
            step = end - value[variable] if flips else step
            for row in range(rows):
                value[basic[row]] += step * tableau[row, entering]
            value[variable], ratios[entering] = end if flips else value[variable] + step, _FAR
        value[left], basic[leaving], nonbasic[entering] = goal, variable, left
        pivot(tableau, rows, leaving, entering, ratios)
    return _PAUSED
