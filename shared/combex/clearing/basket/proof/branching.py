"""A compiled branch and bound over which of the options sold are exercised.

It decides the same MILP as SCIP does, at a few pivots a node. It keeps its tree, and the slopes that close
each leaf, for the certificate.
"""

import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from combex.certificate.format import LEAF
from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.basket.proof.relaxation import ROOM, Readout, Relaxation
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.dense.tableau import FAR, LOWERS, UPPERS, VALUES, minimise
from combex.clearing.failure import SolverFailed

TOLERANCE = 1e-10
"""Of the gross position. A smaller excess is noise to the tree, and is left to the exact checker."""

MOST_SLOPES = 8_000_000  # In one tree: about all that a certificate can hold.
_MAX_DEPTH = 80  # Bounds memory. A deeper tree would never be finished.
_ENTRIES_BETWEEN_CHECKS = 1 << 21  # Some milliseconds of work between looks at the deadline.
_TRIAL_SHARE = 0.1  # This and the next four are empirical.
_HOPELESS = 1.1
_NODES_A_BRANCH = 12
_PATHS = 24
_FORECAST_SHARE = 0.01
_NODE_SECONDS = 8e-6  # One machine's timing. It only decides what to attempt.
_ENTRY_SECONDS = 2.5e-9  # Likewise.
_SLOPE_SECONDS = 1.6e-7  # Likewise: to round, check and write a slope.
_SIZE_SHARE = 0.8  # Forecasts tend to fall short, and a tree that outgrows its limit is wasted.
_SLOPE_BYTES = 4.5  # About a quarter of the slopes are written, each with its axis.
_PAUSED, _LOSES, _FAILED = 0, 1, 2


class ProofBudget(NamedTuple):
    """What a proof may be expected to take."""

    seconds: float
    size: float
    """Of its certificate, in bytes."""


class _Stack(NamedTuple):
    """The open nodes, one to a row of each array, with the next to be solved on top."""

    tableaux: Floats
    states: Floats
    rows: Ints
    basic: Ints
    nonbasic: Ints
    decisions: Ints
    """For each option sold: 0 if exercised, 1 if not, and -1 if that is still open."""


class _Log(NamedTuple):
    """The nodes of one compiled run, in preorder, each an option sold or `LEAF`, and the leaves' columns."""

    nodes: Ints
    leaves: Floats
    counts: Ints


class Tree:
    """One proof in progress. It stops at each loss, and can go on once that has been mended."""

    def __init__(self, relaxation: Relaxation, axes: int) -> None:
        (rows, columns), branches = relaxation.matrix.shape, len(relaxation.widenings)
        depth = min(branches, _MAX_DEPTH) + 1
        self._axes, self._top = axes, 0
        self._above, self._below = np.empty((2, rows + columns + branches))
        self._stack = _Stack(
            np.empty((depth, rows, columns)),
            np.empty((depth, 3, rows + columns)),
            np.empty(depth, np.int64),
            np.empty((depth, rows), np.int64),
            np.empty((depth, columns), np.int64),
            np.full((depth, branches), -1),
        )
        self._run = 1 + _ENTRIES_BETWEEN_CHECKS // (relaxation.matrix.size + 2000)
        self._log = _Log(np.empty(self._run, np.int64), np.empty((self._run, columns)), np.zeros(2, np.int64))
        self._nodes: list[Ints] = []
        self._slopes: list[Floats] = []
        self._size = 0

    def finished(self) -> tuple[Ints, Floats]:
        """Once no loss is left: the position's rows that it cuts at, in preorder, and the leaves' slopes."""
        return np.concatenate(self._nodes), np.vstack(self._slopes)

    def losses(self, relaxation: Relaxation, readout: Readout, deadline: Deadline) -> Iterator[Floats]:
        """Points at which the excess is positive. If there are none, it is nowhere above the tolerance.

        A caller may stop at a loss, mend it, and call again. Closed nodes stay closed, so that is sound only
        if the contracts are the same and the excess has nowhere risen. Asking for the next loss instead skips
        the node. Gives up early, with `OutOfTime`, once its progress shows that the deadline can't be met,
        or that the certificate would be too large.
        """
        for node in range(self._top + 1):
            self._refresh(relaxation, node)
        allowed, work = deadline.left(), self._share_open()
        while self._top >= 0:
            done = 1 - self._share_open() / work
            if 1 - deadline.left() / allowed > max(_TRIAL_SHARE, _HOPELESS * done) or self._size > min(
                MOST_SLOPES, deadline.remaining / _SLOPE_SECONDS
            ):
                raise OutOfTime
            if (ending := self._grow(relaxation, readout, self._run)) == _FAILED:
                self._refresh(relaxation, self._top)
                ending = self._grow(relaxation, readout, 1)
            if ending == _FAILED:
                raise SolverFailed("the branch and bound lost its precision")
            if ending == _LOSES:
                duals = np.zeros(len(relaxation.values))
                duals[self._stack.nonbasic[self._top]] = self._stack.tableaux[self._top, 0]
                yield np.maximum(duals[relaxation.matrix.shape[1] + 1 :][: self._axes], 0)
                self._top -= 1

    def forecast(self, relaxation: Relaxation, slopes: int, budget: ProofBudget, deadline: Deadline) -> float:
        """How many times too long or too large a proof would be, with so many `slopes` in a leaf.

        By Knuth's method, a random path's dth node stands for 2^d. A few paths do where the answer is plain.
        """
        coins, enough, total = random.Random(0), deadline.share(_FORECAST_SHARE), 0
        node_seconds = (
            _NODE_SECONDS + _ENTRY_SECONDS * int(relaxation.matrix.size) + _SLOPE_SECONDS * slopes / 2
        )
        leaves = min(budget.size / _SLOPE_BYTES, _SIZE_SHARE * MOST_SLOPES) / slopes
        allowed = min(budget.seconds / node_seconds, 2 * leaves)  # Every other node is a leaf.
        self._refresh(relaxation, 0)
        if self._explore(relaxation, 1) != _PAUSED or self._top < 1:
            return _NODES_A_BRANCH * len(relaxation.widenings) / allowed
        halves = [each[:2].copy() for each in self._stack]  # The root takes most of a path's pivots.
        for paths in range(1, _PATHS + 1):
            self._top = top = 0
            side, width, total = coins.getrandbits(1), 2, total + 2
            for each, both in zip(self._stack, halves, strict=True):
                each[0] = both[side]
            while deadline.left() and self._explore(relaxation, 1) == _PAUSED and self._top > top:
                self._top = top = top + coins.getrandbits(1)
                width *= 2
                total += width
            if enough.is_up or (paths > 2 and not paths / 200 < total / paths / allowed < 60 / paths):
                break
        # Random paths miss the few deep ones that lead to the binding scenarios.
        return (total / paths + _NODES_A_BRANCH * len(relaxation.widenings)) / allowed

    def _grow(self, relaxation: Relaxation, readout: Readout, nodes: int) -> int:
        ending = self._explore(relaxation, nodes)
        visited, closed = self._log.counts
        self._nodes.append(np.append(readout.rows, LEAF)[self._log.nodes[:visited]])
        self._slopes.append(self._log.leaves[:closed] @ readout.shares + readout.fixed)
        self._size += self._slopes[-1].size
        return ending

    def _explore(self, relaxation: Relaxation, nodes: int) -> int:
        self._log.counts[:] = 0
        self._top, ending = _explore(
            relaxation, self._stack, self._log, self._top, self._axes, nodes, self._above, self._below
        )
        return ending

    def _share_open(self) -> float:
        return float((0.5 ** (self._stack.decisions[: self._top + 1] >= 0).sum(axis=1)).sum())

    def _refresh(self, relaxation: Relaxation, node: int) -> None:
        """Start a node from the first basis, free of rounding errors. Bounds only widen, so it holds."""
        stack, (rows, columns) = self._stack, relaxation.matrix.shape
        stack.tableaux[node], stack.rows[node] = relaxation.matrix, rows
        stack.states[node] = relaxation.values, relaxation.lower, relaxation.upper
        stack.basic[node], stack.nonbasic[node] = np.arange(columns, columns + rows), np.arange(columns)
        for branch in np.flatnonzero(stack.decisions[node] >= 0):
            widening = relaxation.widenings[branch, stack.decisions[node, branch]]
            stack.states[node, LOWERS, widening < 0] = -FAR
            stack.states[node, UPPERS] = np.maximum(stack.states[node, UPPERS], widening)


@compiled
def _excess(matrix: Floats, state: Floats, axes: int, values: Floats) -> float:
    """Put the columns in `values`, and return their excess by the first matrix, which shows any drift."""
    rows, columns = matrix.shape
    for column in range(columns):
        values[column] = min(max(state[VALUES, column], state[LOWERS, column]), state[UPPERS, column])
    values[0] = on_axes = on_vertices = 0.0
    for row in range(1, rows):
        short = state[LOWERS, columns + row]
        if short > -FAR:
            for column in range(columns):
                short -= matrix[row, column] * values[column]
            if row <= axes:
                on_axes = max(on_axes, short)
            else:
                on_vertices += max(short, 0.0)
    return on_axes + on_vertices


@compiled
def _room(
    relaxation: Relaxation, duals: Floats, state: Floats, nonbasic: Ints, axes: int, give_up: bool
) -> float:
    """How much of the excess is only the room asked of the axes that bind. A tight leaf gives it up."""
    room = 0.0
    for column, variable in enumerate(nonbasic):
        if 0 < variable - len(nonbasic) <= axes and state[LOWERS, variable] == relaxation.lower[variable]:
            room += ROOM * max(duals[column], 0.0)
            if give_up and duals[column] > 0:
                state[LOWERS, variable] -= ROOM
    return room


@compiled
def _descend(stack: _Stack, parent: int, child: int, widening: Floats) -> None:
    """Make `child` the parent with wider bounds, less the rows that now bind nothing. They may be one."""
    tableaux, states, basic = stack.tableaux, stack.states, stack.basic
    columns, kept = tableaux.shape[2], 0
    for variable in range(len(widening)):
        states[child, VALUES, variable] = states[parent, VALUES, variable]
        states[child, LOWERS, variable] = -FAR if widening[variable] < 0 else states[parent, LOWERS, variable]
        states[child, UPPERS, variable] = max(widening[variable], states[parent, UPPERS, variable])
    for row in range(stack.rows[parent]):
        if basic[parent, row] <= columns or states[child, LOWERS, basic[parent, row]] > -FAR:
            if child != parent or kept != row:
                basic[child, kept] = basic[parent, row]
                source, target = tableaux[parent, row], tableaux[child, kept]
                for column in range(columns):
                    target[column] = source[column]
            kept += 1
    stack.rows[child] = kept
    for column in range(columns):
        stack.nonbasic[child, column] = stack.nonbasic[parent, column]
    for branch in range(stack.decisions.shape[1]):
        stack.decisions[child, branch] = stack.decisions[parent, branch]


@compiled
def _explore(
    relaxation: Relaxation,
    stack: _Stack,
    log: _Log,
    top: int,
    axes: int,
    nodes: int,
    above: Floats,
    below: Floats,
) -> tuple[int, int]:
    """Solve up to `nodes` nodes, depth first. Branch on the option that the relaxation overrates most."""
    branches = len(relaxation.widenings)
    for _ in range(nodes):
        if top < 0:
            break
        tableau, state, nonbasic = stack.tableaux[top], stack.states[top], stack.nonbasic[top]
        while True:
            if not minimise(tableau, stack.rows[top], stack.basic[top], nonbasic, state, above, below):
                return top, _FAILED
            excess = state[VALUES, len(nonbasic)]
            if excess <= TOLERANCE / 2:
                break
            room = _room(relaxation, tableau[0], state, nonbasic, axes, False)
            excess -= room
            if excess > TOLERANCE / 2:
                break
            _room(relaxation, tableau[0], state, nonbasic, axes, True)
        if excess <= TOLERANCE / 2:
            if not _excess(relaxation.matrix, state, axes, log.leaves[log.counts[1]]) <= TOLERANCE:
                return top, _FAILED
            log.nodes[log.counts[0]], top = LEAF, top - 1
            log.counts[0], log.counts[1] = log.counts[0] + 1, log.counts[1] + 1
            continue
        for branch in range(branches):
            above[branch] = below[branch] = 0.0
        for column in range(len(nonbasic)):
            if nonbasic[column] > len(nonbasic):
                sides, dual = relaxation.sides[nonbasic[column]], tableau[0, column]
                for branch in range(branches):
                    above[branch] += max(sides[branch] * dual, 0.0)
                    below[branch] -= min(sides[branch] * dual, 0.0)
        chosen, most = -1, 0.0
        for branch in range(branches):
            overrated = min(above[branch], below[branch]) if stack.decisions[top, branch] < 0 else 0.0
            excess -= overrated
            if overrated > most:
                chosen, most = branch, overrated
        if excess > TOLERANCE / 2:
            return top, _LOSES
        if chosen < 0 or top + 1 == len(stack.rows):
            return top, _FAILED
        _descend(stack, top, top + 1, relaxation.widenings[chosen, 1])
        _descend(stack, top, top, relaxation.widenings[chosen, 0])
        stack.decisions[top, chosen], stack.decisions[top + 1, chosen] = 0, 1
        log.nodes[log.counts[0]], top = chosen, top + 1
        log.counts[0] += 1
    return top, _PAUSED
