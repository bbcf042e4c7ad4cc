"""A compiled branch and bound over which of the options sold are exercised.

It decides the same MILP as SCIP does, at a few pivots a node. No leaf is closed on the simplex's word: its
bound is worked out again from the relaxation's own matrix.
"""

import random
from typing import NamedTuple

import numpy as np

from combex.clearing.combo.arrays import Flags, Floats, Ints, compiled
from combex.clearing.combo.clock import Clock, OutOfTime
from combex.clearing.combo.relaxation import FAR, Relaxation
from combex.clearing.combo.tableau import minimise
from combex.clearing.failure import SolverFailed

TOLERANCE = 1e-10
"""The excess over the offset that a proof may overlook at a point, as a share of the gross position."""

_MAX_DEPTH = 80
_ENTRIES_BETWEEN_CLOCKS = 1 << 21
_TRIAL_SHARE = 0.1
_HOPELESS = 3
_PATHS = 24
_ESTIMATE_SHARE = 0.005
_NODE_SECONDS = 4e-6
_ENTRY_SECONDS = 1.2e-9
_PAUSED, _LOSES, _FAILED = 0, 1, 2


class _Stack(NamedTuple):
    """The open nodes, one to a row of each array, with the next to be solved on top."""

    tableaux: Floats
    bounds: Floats
    rows: Ints
    basic: Ints
    nonbasic: Ints
    decided: Flags
    shares: Floats
    """How much of the whole tree is under each node."""


def find_loss(relaxation: Relaxation, axes: int, clock: Clock) -> Floats | None:
    """A point at which the excess is positive, or None when it is nowhere above the tolerance.

    Gives up early, with `OutOfTime`, once its progress shows that the clock can't be met.
    """
    stack, top = _root(relaxation), 0
    rows, columns = relaxation.matrix.shape
    scratch, nodes = np.empty((2, rows + columns)), 1 + _ENTRIES_BETWEEN_CLOCKS // (rows * columns + 2000)
    allowed = clock.left()
    while top >= 0:
        spent = 1 - clock.left() / allowed
        if spent > max(_TRIAL_SHARE, _HOPELESS * (1 - stack.shares[: top + 1].sum())):
            raise OutOfTime
        top, state = _explore(relaxation, stack, top, axes, nodes, scratch)
        if state == _FAILED:
            _refresh(relaxation, stack, top)
            top, state = _explore(relaxation, stack, top, axes, 1, scratch)
        if state == _FAILED:
            raise SolverFailed("the branch and bound lost its precision")
        if state == _LOSES:
            duals = np.zeros(rows + columns)
            duals[stack.nonbasic[top]] = stack.tableaux[top, 0]
            return np.maximum(duals[columns + 1 : columns + 1 + axes], 0)
    return None


def estimate_seconds(relaxation: Relaxation, axes: int, clock: Clock) -> float:
    """How long `find_loss` would take, by Knuth's method: a random path at depth d stands for 2^d nodes."""
    rows, columns = relaxation.matrix.shape
    scratch, coins, nodes = np.empty((2, rows + columns)), random.Random(0), 0
    stack, paths, enough = _root(relaxation), 0, clock.share(_ESTIMATE_SHARE)
    while paths < _PATHS and not (paths and enough.is_up):
        stack.bounds[0], stack.decided[0] = relaxation.bounds, False
        _refresh(relaxation, stack, 0)
        top, width, paths = 0, 1, paths + 1
        while clock.left() and _explore(relaxation, stack, top, axes, 1, scratch)[0] > top:
            top, width = top + coins.getrandbits(1), 2 * width
            nodes += width
    return nodes / paths * (_NODE_SECONDS + _ENTRY_SECONDS * int(relaxation.matrix.size))


def _root(relaxation: Relaxation) -> _Stack:
    (rows, columns), branches = relaxation.matrix.shape, len(relaxation.sides)
    depth = min(branches, _MAX_DEPTH) + 1
    stack = _Stack(
        np.empty((depth, rows, columns)),
        np.empty((depth, 3, rows + columns)),
        np.empty(depth, np.int64),
        np.empty((depth, rows), np.int64),
        np.empty((depth, columns), np.int64),
        np.zeros((depth, branches), bool),
        np.ones(depth),
    )
    stack.bounds[0] = relaxation.bounds
    _refresh(relaxation, stack, 0)
    return stack


def _refresh(relaxation: Relaxation, stack: _Stack, node: int) -> None:
    """Start a node from the first basis, free of rounding errors. Bounds only widen, so it is feasible."""
    rows, columns = relaxation.matrix.shape
    stack.tableaux[node], stack.bounds[node, 0] = relaxation.matrix, relaxation.bounds[0]
    stack.basic[node], stack.nonbasic[node] = np.arange(columns, columns + rows), np.arange(columns)
    stack.rows[node] = rows


@compiled
def _certified(matrix: Floats, bounds: Floats, axes: int, values: Floats) -> float:
    """The most excess that these values of the columns allow, with every broken row counted against them."""
    rows, columns = matrix.shape
    for column in range(columns):
        values[column] = min(max(bounds[0, column], bounds[1, column]), bounds[2, column])
    values[0] = on_axes = on_vertices = 0.0
    for row in range(1, rows):
        short = bounds[1, columns + row]
        if short > -FAR:
            for column in range(columns):
                short -= matrix[row, column] * values[column]
            if row <= axes:
                on_axes = max(on_axes, short)
            else:
                on_vertices += max(short, 0.0)
    return on_axes + on_vertices


@compiled
def _descend(stack: _Stack, parent: int, child: int, widening: Floats) -> None:
    """Make `child` the parent with wider bounds, less the rows that now bind nothing. They may be one."""
    tableaux, bounds, basic = stack.tableaux, stack.bounds, stack.basic
    columns, kept = tableaux.shape[2], 0
    for variable in range(len(widening)):
        bounds[child, 0, variable] = bounds[parent, 0, variable]
        bounds[child, 1, variable] = -FAR if widening[variable] < 0 else bounds[parent, 1, variable]
        bounds[child, 2, variable] = max(widening[variable], bounds[parent, 2, variable])
    for row in range(stack.rows[parent]):
        if basic[parent, row] <= columns or bounds[child, 1, basic[parent, row]] > -FAR:
            if child != parent or kept != row:
                basic[child, kept] = basic[parent, row]
                source, target = tableaux[parent, row], tableaux[child, kept]
                for column in range(columns):
                    target[column] = source[column]
            kept += 1
    stack.rows[child] = kept
    for column in range(columns):
        stack.nonbasic[child, column] = stack.nonbasic[parent, column]
    for branch in range(stack.decided.shape[1]):
        stack.decided[child, branch] = stack.decided[parent, branch]
    stack.shares[child] = stack.shares[parent] / 2


@compiled
def _explore(
    relaxation: Relaxation, stack: _Stack, top: int, axes: int, nodes: int, scratch: Floats
) -> tuple[int, int]:
    """Solve up to `nodes` nodes, depth first. Branch on the option that the relaxation overrates most."""
    for _ in range(nodes):
        if top < 0:
            break
        tableau, bounds, nonbasic = stack.tableaux[top], stack.bounds[top], stack.nonbasic[top]
        if not minimise(tableau, stack.rows[top], stack.basic[top], nonbasic, bounds, scratch):
            return top, _FAILED
        excess = bounds[0, len(nonbasic)]
        if excess <= TOLERANCE / 2:
            if not _certified(relaxation.matrix, bounds, axes, scratch[0]) <= TOLERANCE:
                return top, _FAILED
            top -= 1
            continue
        chosen, most = -1, 0.0
        for branch in range(len(relaxation.sides)):
            if not stack.decided[top, branch]:
                above = below = 0.0
                for column in range(len(nonbasic)):
                    part = relaxation.sides[branch, nonbasic[column]] * tableau[0, column]
                    above, below = above + max(part, 0.0), below + max(-part, 0.0)
                excess -= min(above, below)
                if min(above, below) > most:
                    chosen, most = branch, min(above, below)
        if excess > TOLERANCE / 2:
            return top, _LOSES
        if chosen < 0 or top + 1 == len(stack.rows):
            return top, _FAILED
        stack.decided[top, chosen] = True
        _descend(stack, top, top + 1, relaxation.widenings[chosen, 1])
        _descend(stack, top, top, relaxation.widenings[chosen, 0])
        top += 1
    return top, _PAUSED
