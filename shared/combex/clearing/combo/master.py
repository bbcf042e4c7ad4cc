"""The master LP: the best fills against a finite set of scenarios, kept warm as that set grows."""

from dataclasses import dataclass

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from combex.clearing.combo.arrays import Flags, Floats, Ints
from combex.clearing.combo.clock import Clock
from combex.clearing.combo.problem import Duals, Problem
from combex.clearing.failure import SolverFailed

TOLERANCE = 1e-9

_BASIC = 1
_ALL_COLUMNS_UP_TO = 200
_COLUMNS_A_ROUND = 40
_SPARE_ROWS = 100
_IDLE_ROUNDS = 3


@dataclass(frozen=True)
class Solution:
    fills: Floats
    """For each column of the problem, between 0 and its capacity."""
    offset: float
    duals: Duals


@dataclass(frozen=True)
class Basis:
    """Where a master stopped, in terms that outlive its problem."""

    points: Floats
    rows: list[int]
    offset: int
    columns: dict[object, int]


class Master:
    """Column 0 is the offset. Most of a chain never trades, so orders enter only once they would gain."""

    def __init__(self, problem: Problem, basis: Basis | None = None) -> None:
        self.problem = problem
        self.capacities = problem.capacities
        size = len(problem.assets) + 1
        everything = np.arange(len(problem.columns))
        if basis is None:
            self.points = np.vstack([np.eye(size), np.full(size, 1 / size)])
            self._active = everything[(problem.widths > 1) | (len(everything) <= _ALL_COLUMNS_UP_TO)]
            self._build()
        else:
            self.points = basis.points
            known = np.array([basis.columns.get(key, -1) for key in problem.keys])
            self._active = everything[known >= 0]
            self._build([basis.offset, *known[self._active].tolist()], basis.rows)
        self._idle = np.zeros(len(self.points), np.int64)

    def basis(self) -> Basis:
        columns, rows = self._lp.getBase()
        keys = [self.problem.keys[column] for column in self._active]
        return Basis(self.points, rows, columns[0], dict(zip(keys, columns[1:], strict=True)))

    def add(self, points: Floats) -> None:
        if (self._idle >= _IDLE_ROUNDS).sum() > _SPARE_ROWS:
            self._drop_idle_rows()
        self._add_rows(points)
        self.points = np.vstack([self.points, points])
        self._idle = np.concatenate([self._idle, np.zeros(len(points), np.int64)])

    def resize(self, capacities: Floats) -> None:
        self.capacities = capacities
        for index, capacity in enumerate(capacities[self._active].tolist(), 1):
            self._lp.chgBound(index, 0.0, capacity)

    def solve(self, clock: Clock) -> Solution:
        """Maximise surplus over all the problem's columns, entered or not."""
        while True:
            self._run(clock)
            weights = np.maximum(-np.array(self._lp.getDual()), 0)
            duals = Duals(self.points[weights > 0], weights[weights > 0])
            if len(self._active) == len(self.capacities):
                break
            gains = self.problem.gains(duals)
            gains[self._active] = -np.inf
            entering = np.argsort(-gains)[:_COLUMNS_A_ROUND]
            if not len(entering := entering[gains[entering] > -TOLERANCE]):
                break
            self._add_columns(entering)
        self._idle = np.where(weights > 0, 0, self._idle + 1)
        return self._solution(duals)

    def break_ties(self, best: Solution, clock: Clock) -> Solution:
        """Among the fills as good as the ones just found, take those with the most volume."""
        lp, problem = self._lp, self.problem
        settled = np.abs(lp.getRedcost()[1:]) > TOLERANCE / 10
        binding = np.flatnonzero(np.array(lp.getDual()) < -TOLERANCE / 10).tolist()
        if (~settled).sum() + problem.free_offset <= len(binding):
            return best
        basis = lp.getBase()
        fills, volumes = best.fills[self._active], 1 / problem.norms[self._active]
        volumes /= volumes[~settled].max(initial=volumes.min())
        lp.chgObj(0, 0.0)
        for index, fixed in enumerate(settled):
            lp.chgObj(index + 1, 0.0 if fixed else -volumes[index])
            if fixed:
                lp.chgBound(index + 1, fills[index], fills[index])
        for row in binding:
            lp.chgSide(row, 0.0, 0.0)
        try:
            return self._solution(best.duals) if self._attempt(clock) else best
        finally:
            self._build(*basis)

    def _solution(self, duals: Duals) -> Solution:
        offset, *entered = self._lp.getPrimal()
        fills = np.zeros(len(self.capacities))
        fills[self._active] = entered
        return Solution(np.clip(fills, 0, self.capacities), offset, duals)

    def _run(self, clock: Clock) -> None:
        if self._attempt(clock):
            return
        for scaling in (1, 2):
            self._build()
            self._lp.setIntParam(SCIP_LPPARAM.SCALING, scaling)
            if self._attempt(clock):
                return
        raise SolverFailed(f"the master LP failed on {len(self.points)} scenarios")

    def _attempt(self, clock: Clock) -> bool:
        self._lp.setRealParam(SCIP_LPPARAM.LPTILIM, clock.left())
        try:
            self._lp.solve()
        except Exception:  # PySCIPOpt raises nothing more specific.
            return False
        return bool(self._lp.isOptimal()) or not clock.left()

    def _build(self, columns: list[int] | None = None, rows: list[int] | None = None) -> None:
        problem, lp = self.problem, LP()
        self._lp = lp
        lp.setRealParam(SCIP_LPPARAM.FEASTOL, TOLERANCE)
        lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, TOLERANCE)
        lp.setIntParam(SCIP_LPPARAM.TIMING, 2)
        lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
        lp.setIntParam(SCIP_LPPARAM.SCALING, 0)
        reach = lp.infinity() if problem.free_offset else 0.0
        lp.addCols(
            [[] for _ in range(len(self._active) + 1)],
            [problem.discount, *(-problem.values[self._active]).tolist()],
            [-reach] + [0.0] * len(self._active),
            [reach, *self.capacities[self._active].tolist()],
        )
        self._add_rows(self.points)
        if columns and rows and columns.count(_BASIC) + rows.count(_BASIC) == len(rows):
            lp.setBase(columns, rows)

    def _add_rows(self, points: Floats) -> None:
        rows = np.hstack([-points[:, -1:], self.problem.liabilities(points, self._active)])
        self._lp.addRows(sparse(rows), [-self._lp.infinity()] * len(points), [0.0] * len(points))

    def _add_columns(self, entering: Ints) -> None:
        self._lp.addCols(
            sparse(self.problem.liabilities(self.points, entering).T),
            (-self.problem.values[entering]).tolist(),
            [0.0] * len(entering),
            self.capacities[entering].tolist(),
        )
        self._active = np.concatenate([self._active, entering])

    def _drop_idle_rows(self) -> None:
        columns, rows = map(np.array, self._lp.getBase())
        kept: Flags = (rows != _BASIC) | (self._idle < _IDLE_ROUNDS)
        self.points, self._idle = self.points[kept], self._idle[kept]
        self._build(columns.tolist(), rows[kept].tolist())


def sparse(matrix: Floats) -> list[list[tuple[int, float]]]:
    """Each row's entries, as PySCIPOpt takes them."""
    present = np.abs(matrix) > 1e-14
    entries = list(zip(np.nonzero(present)[1].tolist(), matrix[present].tolist(), strict=True))
    ends = np.cumsum(present.sum(axis=1)).tolist()
    return [entries[start:end] for start, end in zip([0, *ends], ends, strict=False)]
