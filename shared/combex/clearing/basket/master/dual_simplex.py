"""The dense dual simplex for the master's many early rounds, which are too small to repay SCIP's overhead.

Nothing rests on it: SCIP solves the master again before any fills are rounded.
"""

import numpy as np

from combex.clearing.arrays import Ints
from combex.clearing.basket.master.program import BASIC, LOWER, TOLERANCE, UPPER, Program, Vertex
from combex.clearing.deadline import Deadline
from combex.clearing.dense.dual_simplex import OPTIMAL, PAUSED, DenseLp, iterate
from combex.clearing.dense.tableau import FAR

_ENTRIES_BETWEEN_CHECKS = 1 << 23  # Some milliseconds of work between looks at the deadline.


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
    lp, ratios = DenseLp(tableau, basic, nonbasic, value, lower, upper), np.zeros(columns)
    for _ in range(1 + 10 * len(status) * (tableau.size + 10_000) // _ENTRIES_BETWEEN_CHECKS):
        deadline.left()
        if (ending := iterate(lp, -FAR, _ENTRIES_BETWEEN_CHECKS, ratios)[0]) != PAUSED:
            break
    duals = np.zeros(len(status))
    duals[nonbasic] = tableau[0]
    if ending != OPTIMAL or not duals[columns:].min() > -1e3 * TOLERANCE:
        return None
    status = np.full(len(status), BASIC)
    status[nonbasic] = np.where(value[nonbasic] > lower[nonbasic], UPPER, LOWER)
    return Vertex(value[:columns], duals[columns:], status)
