"""A linear program in the master's form, and its solution by SCIP."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.deadline import Deadline
from combex.clearing.lp import INFINITY, new_lp, solve_once

TOLERANCE = 1e-9  # The same as SCIP's LP is given.
VOLUME_BONUS = 5 * TOLERANCE
"""Added to every order's value, it is just enough to make a match that breaks even trade."""
FEES = (1e-7, 1e-5, 1e-3)
"""Rounding a trade that only breaks even can leave no uniform prices that cover the offset. Taken off every
order's value, a fee keeps such trades out."""
LOWER, BASIC, UPPER = 0, 1, 2


@dataclass(frozen=True)
class Vertex:
    primal: Floats
    duals: Floats
    status: Ints
    """The basis: each column's status, and then each row's."""


@dataclass(frozen=True)
class Program:
    """Maximise `objective·x` with `matrix @ x ≤ 0` and `lower ≤ x ≤ upper`."""

    matrix: Floats
    objective: Floats
    lower: Floats
    upper: Floats

    def solve_by_scip(self, status: Ints, deadline: Deadline, tight: Flags | bool = False) -> Vertex | None:
        """Rows marked `tight` are equations. None where it fails both from this basis and from none."""
        rows, columns = self.matrix.shape
        row, column = self.matrix.nonzero()
        entries = sparse(row, column, self.matrix[row, column], rows)
        for warm in (True, False):
            lp = new_lp(TOLERANCE, scaled=not warm)
            lp.addCols([[]] * columns, self.objective.tolist(), self.lower.tolist(), self.upper.tolist())
            lp.addRows(entries, np.where(tight, np.zeros(rows), -INFINITY).tolist(), [0.0] * rows)
            if warm:
                lp.setBase(status[:columns].tolist(), status[columns:].tolist())
            if solve_once(lp, deadline):
                return Vertex(np.array(lp.getPrimal()), np.array(lp.getDual()), np.concatenate(lp.getBase()))
        return None


def sparse(groups: Ints, places: Ints, entries: Floats, count: int) -> list[list[tuple[int, float]]]:
    """The entries of each of `count` rows or columns, as PySCIPOpt takes them, less those that are noise."""
    kept = np.flatnonzero(np.abs(entries) > 1e-14)
    kept = kept[np.argsort(groups[kept], kind="stable")]
    pairs = list(zip(places[kept].tolist(), entries[kept].tolist(), strict=True))
    edges = np.searchsorted(groups[kept], np.arange(count + 1))
    return [pairs[start:end] for start, end in pairwise(edges.tolist())]
