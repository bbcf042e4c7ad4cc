"""A dense dual simplex for the master's many early rounds, which are too small to repay SCIP's overhead.

Nothing rests on it: SCIP solves the master again before any fills are rounded.
"""

import numpy as np

from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.basket.master.program import BASIC, LOWER, TOLERANCE, UPPER, Program, Vertex
from combex.clearing.basket.model.tableau import FAR, pivot
from combex.clearing.deadline import Deadline

_ENTRIES_BETWEEN_CHECKS = 1 << 23  # Some milliseconds of work between looks at the deadline.
_OPTIMAL, _PAUSED, _STUCK = 0, 1, 2


def solve_densely(program: Program, status: Ints, deadline: Deadline) -> Vertex | None:
    """None where it stalls, or the basis is singular or its duals aren't feasible."""
    matrix, columns = program.matrix, len(program.objective)
    inside, outside = (status[:columns] == BASIC).nonzero()[0], (status[:columns] != BASIC).nonzero()[0]
    slack, tight = (status[columns:] == BASIC).nonzero()[0], (status[columns:] != BASIC).nonzero()[0]
    core, rest = matrix[tight], np.concatenate([program.objective[None], matrix[slack]])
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
    basic = np.concatenate([[-1], columns + slack, inside])
    nonbasic = np.concatenate([outside, columns + tight])
    value, lower, upper = np.zeros((3, len(status) + 1))
    lower[:columns], lower[columns:], upper[:columns] = program.lower, -FAR, program.upper
    reduced_costs = tableau[0, : len(outside)]
    full = np.where(np.abs(reduced_costs) > TOLERANCE / 10, reduced_costs > 0, status[outside] == UPPER)
    value[outside] = np.where(full, upper[outside], lower[outside])
    value[basic] = tableau @ value[nonbasic]
    ratios, turns = np.zeros(columns), 1 + _ENTRIES_BETWEEN_CHECKS // (tableau.size + 10_000)
    for _ in range(1 + 10 * len(status) // turns):
        deadline.left()
        if (ending := _iterate(tableau, basic, nonbasic, value, lower, upper, turns, ratios)) != _PAUSED:
            break
    duals = np.zeros(len(status))
    duals[nonbasic] = tableau[0]
    if ending != _OPTIMAL or not duals[columns:].min() > -1e3 * TOLERANCE:
        return None
    status = np.full(len(status), BASIC)
    status[nonbasic] = np.where(value[nonbasic] > lower[nonbasic], UPPER, LOWER)
    return Vertex(value[:columns], duals[columns:], status)


@compiled
def _iterate(
    tableau: Floats,
    basic: Ints,
    nonbasic: Ints,
    value: Floats,
    lower: Floats,
    upper: Floats,
    turns: int,
    ratios: Floats,
) -> int:
    """Steepest edge picks the row. The ratio test flips variables between bounds for as long as it can."""
    rows, columns = tableau.shape
    for _ in range(turns):
        leaving, best = 0, 0.0
        for row in range(1, rows):
            miss = max(lower[basic[row]] - value[basic[row]], value[basic[row]] - upper[basic[row]])
            if miss > TOLERANCE / 2:
                norm = 1e-3
                for column in range(columns):
                    norm += tableau[row, column] * tableau[row, column]
                if miss * miss > best * norm:
                    leaving, best = row, miss * miss / norm
        if not leaving:
            return _OPTIMAL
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
            entering, best = -1, FAR
            for column in range(columns):
                if ratios[column] < best:
                    entering, best = column, ratios[column]
            if entering < 0:
                return _STUCK
            variable, step = nonbasic[entering], (goal - value[left]) / tableau[leaving, entering]
            end = upper[variable] if step > 0 else lower[variable]
            flips = abs(end - value[variable]) < abs(step) - TOLERANCE / 10
            step = end - value[variable] if flips else step
            for row in range(rows):
                value[basic[row]] += step * tableau[row, entering]
            value[variable], ratios[entering] = end if flips else value[variable] + step, FAR
        value[left], basic[leaving], nonbasic[entering] = goal, variable, left
        pivot(tableau, rows, leaving, entering, ratios)
    return _PAUSED
