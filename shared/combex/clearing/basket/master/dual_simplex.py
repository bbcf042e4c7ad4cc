"""The dense dual simplex for the master's many early rounds, which are too small to repay SCIP's overhead.

Nothing rests on it: SCIP solves the master again before any fills are rounded.
"""

from copy import deepcopy

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.basket.master.program import BASIC, LOWER, TOLERANCE, UPPER, Program, Vertex
from combex.clearing.deadline import Deadline
from combex.clearing.dense.dual_simplex import OPTIMAL, PAUSED, DenseLp, iterate
from combex.clearing.dense.tableau import FAR

_ENTRIES_BETWEEN_CHECKS = 1 << 23  # Some milliseconds of work between looks at the deadline.


class DenseMaster:
    """A tableau that lasts from round to round. Its variables are the columns, the rows and the objective."""

    def __init__(self, lp: DenseLp) -> None:
        self._lp, self._columns = lp, len(lp.nonbasic)
        self.age = 0
        """How often its rows have changed. Roundoff builds up meanwhile."""

    @staticmethod
    def at(program: Program, status: Ints) -> "DenseMaster | None":
        """None where the basis is singular or its duals aren't feasible."""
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
        basic = np.concatenate([[-1], columns + slack, inside])
        nonbasic = np.concatenate([outside, columns + tight])
        value, lower, upper = np.zeros((3, len(status) + 1))
        lower[:columns], lower[columns:], upper[:columns] = program.lower, -FAR, program.upper
        reduced_costs = tableau[0, : len(outside)]
        full = np.where(np.abs(reduced_costs) > TOLERANCE / 10, reduced_costs > 0, status[outside] == UPPER)
        value[outside] = np.where(full, upper[outside], lower[outside])
        value[basic] = tableau @ value[nonbasic]
        return DenseMaster(DenseLp(tableau, basic, nonbasic, value, lower, upper))

    def replace_rows(self, kept: Flags, added: Floats) -> None:
        """Keep these rows, among which are all that bind, and put more after them."""
        (tableau, basic, nonbasic, value, lower, upper), columns = self._lp, self._columns
        staying = np.concatenate([np.ones(columns, bool), kept, [True]])
        places = staying.cumsum() - 1
        first, places[-1] = places[-1], -1
        inside, outside = ((basic >= 0) & (basic < columns)).nonzero()[0], (nonbasic < columns).nonzero()[0]
        rows = staying[basic].nonzero()[0]
        grown = np.empty((len(rows) + len(added), columns))
        tableau.take(rows, 0, grown[: len(rows)], "clip")
        np.matmul(added[:, basic[inside]], tableau[inside], out=grown[len(rows) :])
        grown[len(rows) :, outside] += added[:, nonbasic[outside]]
        state = np.zeros((3, first + len(added) + 1))
        state[0, :first], state[0, first:-1] = value[staying][:-1], added @ value[:columns]
        state[1, :columns], state[1, columns:], state[2, :columns] = lower[:columns], -FAR, upper[:columns]
        basic = np.concatenate([places[basic[rows]], np.arange(first, first + len(added))])
        self._lp = DenseLp(grown, basic, places[nonbasic], *state)
        self.age += 1

    @property
    def objective(self) -> float:
        return float(self._lp.value[-1])

    def without(self, column: int) -> "DenseMaster":
        """A copy, yet to be solved, in which one column is held at 0."""
        lp = deepcopy(self._lp)
        lp.upper[column] = 0
        for place in np.flatnonzero(lp.nonbasic == column):
            lp.value[lp.basic] -= lp.value[column] * lp.tableau[:, place]
            lp.value[column] = 0
        return DenseMaster(lp)

    def solve(self, deadline: Deadline) -> Vertex | None:
        """None where it stalls."""
        tableau, _, nonbasic, value, lower, _ = self._lp
        columns, variables, ratios = self._columns, len(value) - 1, np.zeros(self._columns)
        for _ in range(1 + 10 * variables * (tableau.size + 10_000) // _ENTRIES_BETWEEN_CHECKS):
            deadline.left()
            if (ending := iterate(self._lp, -FAR, _ENTRIES_BETWEEN_CHECKS, ratios)[0]) != PAUSED:
                break
        duals = np.zeros(variables)
        duals[nonbasic] = tableau[0]
        if ending != OPTIMAL or not duals[columns:].min() > -1e3 * TOLERANCE:
            return None
        status = np.full(variables, BASIC)
        status[nonbasic] = np.where(value[nonbasic] > lower[nonbasic], UPPER, LOWER)
        return Vertex(value[:columns].copy(), duals[columns:], status)
