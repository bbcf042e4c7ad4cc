"""The master LP: the best fills against a finite set of scenarios, kept warm as that set grows."""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.basket.master.dual_simplex import DenseMaster
from combex.clearing.basket.master.program import BASIC, LOWER, TOLERANCE, UPPER, Program, Vertex
from combex.clearing.basket.model.problem import Duals, Problem
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed

_SPARE_COLUMNS = 150  # More make each pivot dearer, and fewer need more rounds. Empirical.
_IDLE_ROUNDS = 3  # A row that has not bound for so long is dropped. Empirical.
_ROUNDOFF = 1e-14  # Of the largest fill: some fifty roundoffs, and never above the tolerance.
_OLDEST_TABLEAU = 12  # Rounds, after which it is worked out afresh to shed its roundoff. Empirical.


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
    rows: Ints
    offset: int
    columns: dict[object, int]


class Master:
    """Most of a chain never trades, so an LP holds only the orders that are filled, or nearly so."""

    def __init__(self, problem: Problem, basis: Basis | None = None) -> None:
        self.problem, self.capacities = problem, problem.workable
        if basis is None:
            size = len(problem.assets) + 1
            points = np.vstack([np.eye(size), np.full(size, 1 / size)])
            basis = Basis(points, np.full(size + 1, BASIC), LOWER, {})
        self.points, self._rows, self._offset = basis.points, basis.rows, basis.offset
        self._columns = np.array([basis.columns.get(key, LOWER) for key in problem.keys])
        self._idle = np.zeros(len(self.points), np.int64)
        self._reduced_costs = np.where(problem.widths > 1, 0.0, -np.abs(problem.objective))
        self._active: Ints = np.arange(0)
        self._binding: Flags = np.zeros(0, bool)
        self._dense: DenseMaster | None = None
        self._dense_capacities = self.capacities

    def basis(self) -> Basis:
        keys, used = self.problem.keys, self._columns.nonzero()[0]
        return Basis(self.points, self._rows, self._offset, {keys[i]: int(self._columns[i]) for i in used})

    def add(self, points: Floats) -> None:
        """A point may be magnified, and its row then holds to a finer tolerance."""
        kept = (self._rows != BASIC) | (self._idle < _IDLE_ROUNDS)
        self.points = np.concatenate([self.points[kept], points])
        self._rows = np.concatenate([self._rows[kept], np.full(len(points), BASIC)])
        self._idle = np.concatenate([self._idle[kept], np.zeros(len(points), np.int64)])
        # Where some columns wait outside the LP, the next round chooses others and needs a new tableau.
        holds_all = len(self._active) == np.count_nonzero(self.capacities)
        if self._dense and self._dense.age < _OLDEST_TABLEAU and holds_all:
            self._dense.replace_rows(kept, self._matrix(points))
        else:
            self._dense = None

    def solve(self, deadline: Deadline, by_scip: bool = False) -> Solution:
        """Maximise surplus over all the problem's columns. SCIP steps in if the dense simplex fails."""
        active = (self._columns == BASIC) | ((self._columns == UPPER) & (self.capacities > 0))
        while True:
            waiting = (~active & (self.capacities > 0)).nonzero()[0]
            if len(waiting) > _SPARE_COLUMNS:
                ranked = np.argpartition(-self._reduced_costs[waiting], _SPARE_COLUMNS)
                waiting = waiting[ranked[:_SPARE_COLUMNS]]
            active[waiting] = True
            chosen = active.nonzero()[0]
            if self.capacities is not self._dense_capacities or not np.array_equal(chosen, self._active):
                self._active, self._dense, self._dense_capacities = chosen, None, self.capacities
            vertex = self._optimise(by_scip, deadline)
            columns, binding = len(vertex.primal), vertex.duals > 1e-14
            self._offset, self._columns[self._active] = vertex.status[0], vertex.status[1:columns]
            self._rows = vertex.status[columns:]
            sizes = self.points[binding].sum(axis=1)
            duals = Duals(self.points[binding] / sizes[:, None], vertex.duals[binding] * sizes)
            self._reduced_costs = self.problem.reduced_costs(duals)
            if not (~active & (self.capacities > 0) & (self._reduced_costs > -TOLERANCE)).any():
                self._idle = np.where(binding, 0, self._idle + 1)
                self._binding = vertex.duals > TOLERANCE / 10
                return self._solution(vertex, duals)

    def break_ties(self, best: Solution, deadline: Deadline) -> Solution:
        """Among the fills as good as the ones just found, take those with the most volume."""
        problem, active = self.problem, self._active
        open_ = (np.abs(self._reduced_costs[active]) <= TOLERANCE / 10) | (self._columns[active] == BASIC)
        if not open_.any() or open_.sum() + problem.free_offset <= self._binding.sum():
            return best
        volumes = np.where(open_, problem.norms[active][open_].min() / problem.norms[active], 0.0)
        program = self._program()
        program.objective[:] = [0.0, *volumes]
        program.lower[1:][~open_] = program.upper[1:][~open_] = best.fills[active][~open_]
        vertex = program.solve_by_scip(self._status(), deadline, self._binding)
        return best if vertex is None else self._solution(vertex, best.duals)

    def least_missed(self, columns: list[int], count: int, pause: Deadline, deadline: Deadline) -> list[int]:
        """So many of these columns, each the one whose loss then costs least against the scenarios so far.

        They are tried in their order until `pause`. A cost is worked out again only when it is the lowest.
        """
        self.solve(deadline)
        places = {column: place for place, column in enumerate(self._active.tolist(), 1)}
        dense, costs, gone = self._dense, [(-np.inf, *each) for each in enumerate(columns)], list[int]()
        trials: dict[int, DenseMaster] = {}
        while dense and costs and len(gone) < count:
            cost, rank, column = heappop(costs)
            if column in trials or column not in places:
                dense, trials = trials.get(column, dense), {}
                gone.append(column)
            elif cost > -np.inf or not pause.is_up:
                trial = dense.without(places[column])
                trials[column] = trial if trial.solve(deadline) else dense
                heappush(costs, (dense.objective - trial.objective, rank, column))
        return [*gone, *(column for column in columns if column not in gone)][:count]

    def _program(self) -> Program:
        """Column 0 is the offset. No optimum owes more than it takes, so those bounds never bind."""
        problem, active = self.problem, self._active
        objective, capacities = problem.objective[active], self.capacities[active]
        reach = problem.free_offset * (1 + capacities @ (1 + np.abs(objective) / problem.discount))
        return Program(
            self._matrix(self.points),
            np.concatenate([[-problem.discount], objective]),
            np.concatenate([[-reach], np.zeros(len(active))]),
            np.concatenate([[reach], capacities]),
        )

    def _matrix(self, points: Floats) -> Floats:
        return np.concatenate([-points[:, -1:], self.problem.liabilities(points, self._active)], axis=1)

    def _optimise(self, by_scip: bool, deadline: Deadline) -> Vertex:
        """Where the orders under the last basis have changed, start from the one in which no row binds."""
        dense, self._dense = self._dense, None  # A solve that is cut short leaves it at some other basis.
        if dense and not by_scip and (vertex := dense.solve(deadline)):
            self._dense = dense
            return vertex
        program, status = self._program(), self._status()
        fresh = np.where(np.arange(len(status)) < len(program.objective), LOWER, BASIC)
        status = status if (status == BASIC).sum() == len(self._rows) else fresh
        for start in () if by_scip else (status, fresh):
            if (dense := DenseMaster.at(program, start)) and (vertex := dense.solve(deadline)):
                self._dense = dense
                return vertex
        if vertex := program.solve_by_scip(status, deadline):
            return vertex
        raise SolverFailed(f"the master LP failed on {len(self.points)} scenarios")

    def _status(self) -> Ints:
        return np.concatenate([[self._offset], self._columns[self._active], self._rows])

    def _solution(self, vertex: Vertex, duals: Duals) -> Solution:
        fills = np.zeros(len(self.capacities))
        fills[self._active] = vertex.primal[1:]
        fills[fills < _ROUNDOFF * fills.max()] = 0  # Rounded up, each would be a lot that no one needs.
        return Solution(np.minimum(np.maximum(fills, 0), self.capacities), float(vertex.primal[0]), duals)
