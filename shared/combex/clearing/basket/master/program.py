"""A linear program in the master's form, and its solution by SCIP."""

from dataclasses import dataclass

import numpy as np

from combex.clearing.basket.model.arrays import Flags, Floats, Ints
from combex.clearing.deadline import Deadline
from combex.clearing.lp import INFINITY, new_lp, solve_once

TOLERANCE = 1e-9
VOLUME_BONUS = 5 * TOLERANCE
"""Added to every order's value, it is just enough to make a match that breaks even trade."""
FEES = (1e-7, 1e-5, 1e-3)
"""Rounding a trade that only breaks even can leave no uniform prices that cover the offset. Taken off every
order's value, a fee keeps such trades out."""
LOWER, BASIC, UPPER = 0, 1, 2


@dataclass(frozen=True)
class Program:
    """Maximise `values·x` with `matrix @ x ≤ 0` and `least ≤ x ≤ most`."""

    matrix: Floats
    values: Floats
    least: Floats
    most: Floats


@dataclass(frozen=True)
class Vertex:
    primal: Floats
    duals: Floats
    status: Ints
    """The basis: each column's status, and then each row's."""


def solve_by_scip(program: Program, status: Ints, deadline: Deadline, tight: Flags = False) -> Vertex | None:
    """Rows marked `tight` are equations. None where it fails both from this basis and from none."""
    columns, rows = len(program.values), len(program.matrix)
    for warm in (True, False):
        lp = new_lp(TOLERANCE, scaled=not warm)
        lp.addCols([[]] * columns, program.values.tolist(), program.least.tolist(), program.most.tolist())
        least = np.where(tight, np.zeros(rows), -INFINITY)
        lp.addRows(_entries_of(program.matrix), least.tolist(), [0.0] * rows)
        if warm:
            lp.setBase(status[:columns].tolist(), status[columns:].tolist())
        if solve_once(lp, deadline):
            return Vertex(np.array(lp.getPrimal()), np.array(lp.getDual()), np.concatenate(lp.getBase()))
    return None


def _entries_of(matrix: Floats) -> list[list[tuple[int, float]]]:
    """Each row's entries as PySCIPOpt takes them."""
    present = np.abs(matrix) > 1e-14
    entries = list(zip(present.nonzero()[1].tolist(), matrix[present].tolist(), strict=True))
    ends = np.cumsum(present.sum(axis=1)).tolist()
    return [entries[start:end] for start, end in zip([0, *ends], ends, strict=False)]
