"""One LP for several pieces, which each keep their own bids and scenarios, and draw on the same asks.

It only decides how much of an order each piece may use. Every piece is then solved and proven alone.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.cutting_planes import WarmStart
from combex.clearing.basket.master.dual_simplex import DenseMaster
from combex.clearing.basket.master.local_search import local_search
from combex.clearing.basket.master.master import Basis
from combex.clearing.basket.master.program import BASIC, LOWER, Program, Vertex
from combex.clearing.basket.model.problem import Problem
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.phases import phase

_ROWS_A_ROUND, _RECALLED = 30, 600  # For each piece. These and the next three are empirical.
_IDLE_ROUNDS, _OLDEST_TABLEAU = 3, 12
_FEWEST_ROUNDS = 5  # Before that, the drafts' own shares are better.
_SETTLED = 5e-3  # Of the surplus. Once it falls by less in so many rounds, the shares hardly move.
_MOST_COLUMNS = 2000  # A tableau of some tens of megabytes.
_NOISE = 1e-7  # A smaller fill or loss is not worth a row, since nothing is proven here.


class DraftPiece(NamedTuple):
    """A piece that is not yet proven, and the scenarios found for it."""

    fills: Floats
    offset: float
    start: WarmStart
    binding: Floats
    """The scenarios that limit its fills."""

    def surplus(self, problem: Problem) -> float:
        return float(problem.objective @ self.fills) - problem.discount * self.offset


@phase("search")
def share_out(
    problem: Problem, drafts: list[DraftPiece], deadline: Deadline
) -> tuple[list[DraftPiece], Floats | None]:
    """Better drafts on the same bids, the best first. If the LP settles in time, also each order's margin."""
    if len(drafts) * np.count_nonzero(sum(each.fills for each in drafts)) > _MOST_COLUMNS:
        return drafts, None
    joint, bounds = _JointMaster(problem, drafts), []
    with suppress(OutOfTime):
        while vertex := joint.solve(deadline):
            bounds.append(joint.surplus(vertex))
            if len(bounds) > _FEWEST_ROUNDS and bounds[-1] >= (1 - _SETTLED) * bounds[-_FEWEST_ROUNDS]:
                return joint.drafts(joint.average), joint.margins(vertex)
            if not joint.cut(vertex, deadline):
                return joint.drafts(vertex.primal), joint.margins(vertex)
    return joint.drafts(joint.average) if len(bounds) >= _FEWEST_ROUNDS else drafts, None


class _JointMaster:
    """Column 0 stays at 1, for the rows that hold each order to its size. Then come each piece's columns."""

    def __init__(self, problem: Problem, drafts: list[DraftPiece]) -> None:
        self._problem, self._drafts = problem, drafts
        asks = (problem.signs < 0) & (sum(each.fills for each in drafts) > 0)
        self._columns = [np.flatnonzero(asks | (each.fills > 0)) for each in drafts]
        self._edges = np.cumsum([1, *(1 + len(columns) for columns in self._columns)])
        orders = np.concatenate([[-1], *(np.append(-1, columns) for columns in self._columns)])
        shared = np.flatnonzero(np.bincount(orders[orders >= 0]) > 1)
        sizes = (orders == shared[:, None]).astype(float)
        sizes[:, 0] = -problem.workable[shared]
        reach = problem.free_offset * (
            1 + problem.workable @ (1 + np.abs(problem.objective) / problem.discount)
        )
        objective = np.where(orders < 0, -problem.discount, problem.objective[orders])
        lower, upper = (
            np.where(orders < 0, -reach, 0.0),
            np.where(orders < 0, reach, problem.workable[orders]),
        )
        lower[0] = upper[0] = 1
        self._program = Program(sizes, objective, lower, upper)
        self._owners, self._idle = np.full(len(shared), -1), np.zeros(len(shared), np.int64)
        self._points = np.zeros((len(shared), len(problem.assets) + 1))
        self._status = np.repeat([LOWER, BASIC], [len(orders), len(shared)])
        self._pools = [each.start.pool for each in drafts]
        self._dense: DenseMaster | None = None
        self._add([each.binding for each in drafts])
        owns = (np.append(each.offset, each.fills[c]) for each, c in zip(drafts, self._columns, strict=True))
        self.average = np.concatenate([[1], *owns])
        """Of the solutions so far, with the latest counting most. It swings less than they do."""

    def solve(self, deadline: Deadline) -> Vertex | None:
        """None where the simplex fails."""
        self._dense = self._dense or DenseMaster.at(self._program, self._status)
        if vertex := self._dense.solve(deadline) if self._dense else None:
            self.average, self._status = (self.average + vertex.primal) / 2, vertex.status
            self._idle = np.where(vertex.duals > 0, 0, self._idle + 1)
        return vertex

    def surplus(self, vertex: Vertex) -> float:
        return float(self._program.objective[1:] @ vertex.primal[1:])

    def cut(self, vertex: Vertex, deadline: Deadline) -> bool:
        """Add the worst losses of each piece. Says whether there were any."""
        found = []
        for piece, pool in enumerate(self._pools):
            binding = np.vstack([self._points[(self._owners == piece) & (vertex.duals > 0)], pool[:1]])
            fills, offset = self._own(piece, self.average)
            peaks, _ = local_search(*self._problem.exposure(fills), offset, binding, deadline, 1)
            peaks = np.vstack([peaks, pool[:_RECALLED]])
            marks = (peaks @ np.sqrt(np.arange(2, peaks.shape[1] + 2))).round(11)
            peaks = peaks[np.unique(marks, return_index=True)[1]]
            fills, offset = self._own(piece, vertex.primal)
            kinks, sold = self._problem.exposure(fills)
            excess = np.maximum(peaks @ kinks.T, 0) @ sold - offset * peaks[:, -1]
            worst = np.argsort(-excess)[:_ROWS_A_ROUND]
            found.append(peaks[worst[excess[worst] > _NOISE]])
            self._pools[piece] = np.vstack([found[-1], pool])
        if losing := any(map(len, found)):
            self._add(found)
        return losing

    def drafts(self, values: Floats) -> list[DraftPiece]:
        drafts = []
        for piece, draft in enumerate(self._drafts):
            points = np.vstack([np.eye(self._points.shape[1]), self._points[self._owners == piece]])
            basis = Basis(points, np.full(len(points), BASIC), LOWER, {})
            start = WarmStart(draft.start.scales, basis, self._pools[piece], None)
            binding = self._points[(self._owners == piece) & (self._idle == 0)]
            drafts.append(DraftPiece(*self._own(piece, values), start, binding))
        filled = (draft for draft in drafts if draft.fills.any())
        return sorted(filled, key=lambda draft: -draft.surplus(self._problem))

    def margins(self, vertex: Vertex) -> Floats:
        """The most that any piece would gain from a further unit of each order."""
        program = self._program
        gains = program.objective - (vertex.duals * (self._owners >= 0)) @ program.matrix
        return np.asarray(np.max([self._own(piece, gains)[0] for piece in range(len(self._drafts))], axis=0))

    def _own(self, piece: int, values: Floats) -> tuple[Floats, float]:
        """A piece's fills and offset."""
        own, fills = values[self._edges[piece] : self._edges[piece + 1]], np.zeros(len(self._problem.signs))
        fills[self._columns[piece]] = own[1:] * (own[1:] > _NOISE)
        return fills, float(own[0])

    def _add(self, points: list[Floats]) -> None:
        """A row for each point of each piece, in place of those that have long been idle."""
        owners, width = np.repeat(np.arange(len(points)), list(map(len, points))), self._edges[-1]
        rows = np.zeros((len(owners), width))
        for piece, own in enumerate(points):
            owed = np.hstack([-own[:, -1:], self._problem.liabilities(own, self._columns[piece])])
            rows[owners == piece, self._edges[piece] : self._edges[piece + 1]] = owed
        kept = (self._owners < 0) | (self._status[width:] != BASIC) | (self._idle < _IDLE_ROUNDS)
        self._program = replace(self._program, matrix=np.vstack([self._program.matrix[kept], rows]))
        self._owners = np.append(self._owners[kept], owners)
        self._points = np.vstack([self._points[kept], *points])
        self._idle = np.append(self._idle[kept], np.zeros_like(owners))
        self._status = np.concatenate([self._status[:width], self._status[width:][kept], [BASIC] * len(rows)])
        if self._dense and self._dense.age < _OLDEST_TABLEAU:
            self._dense.replace_rows(kept, rows)
        else:
            self._dense = None
