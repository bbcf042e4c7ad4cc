"""The MILP on SCIP, which looks for a scenario in which a position loses where the compiled tree has failed.

The part of a point on one pair of assets is a mix of the vertices of that pair's kinks, and its liability is
the same mix of their values. A binary for each option sold shuts off the vertices on one side of its kink.
All pairs that name an asset must also agree on a call struck at its knot, which tightens the relaxation.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Expr
from pyscipopt.scip import ExprCons, Term

from combex.clearing.arrays import Floats
from combex.clearing.basket.model.blocks import FloatBlock, arrangement
from combex.clearing.basket.proof.branching import TOLERANCE
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.milp import new_model, optimise

_GROSS = 1e4  # Lifts a proof's tolerance a thousand times above SCIP's.
_MOST_IN_A_BLOCK = 100  # Vertices grow as its square, and SCIP would not finish.


def find_loss(
    blocks: Sequence[FloatBlock], fills: Floats, offset: float, knots: Floats, deadline: Deadline
) -> Floats | None:
    """A point at which the liability exceeds the offset, or None if SCIP finds that there is none."""
    factor = _GROSS / np.abs(fills).sum()
    oracle = _Formulation(knots, offset * factor)
    for block in blocks:
        deadline.left()
        named = np.flatnonzero(block.basis.any(axis=0))
        assets, kinks = named[:-1].tolist(), block.kinks @ block.basis[:, named]
        if len(assets) > 2:
            for kink, fill in zip(kinks, fills[block.rows] * factor, strict=True):
                oracle.add_wide(assets, kink, fill)
        elif len(block.rows) > _MOST_IN_A_BLOCK:
            raise OutOfTime
        else:
            oracle.add_arrangement(assets, kinks, fills[block.rows] * factor)
    return oracle.solve(deadline)


class _Formulation:
    def __init__(self, knots: Floats, offset: float) -> None:
        self._model = model = new_model(precise=True)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setParams({"conflict/enable": False, "limits/solutions": 1, "numerics/epsilon": 1e-12})
        self._knots = knots
        self._point = [model.addVar() for _ in knots] + [model.addVar(obj=-offset)]
        self._calls = [model.addVar() for _ in knots]
        self._require(((entry, 1.0) for entry in self._point), 1.0, 1.0)

    def add_arrangement(self, assets: Sequence[int], kinks: Floats, fills: Floats) -> None:
        calls = np.hstack([np.eye(len(assets)), -self._knots[list(assets), None]])
        rays, heights = arrangement(np.vstack([kinks, calls]))
        heights = heights[:, : len(kinks)]
        mix = [self._model.addVar(obj=value) for value in (np.maximum(heights, 0) @ fills).tolist()]
        shared = [self._point[axis] for axis in (*assets, -1)] + [self._calls[axis] for axis in assets]
        amounts = np.hstack([rays, np.maximum(rays @ calls.T, 0)])
        for total, column in zip(shared, amounts.T.tolist(), strict=True):
            self._require([*zip(mix, column, strict=True), (total, -1.0)], 0.0, 0.0)
        for column in heights.T[fills > 0]:
            above = [(mix[ray], 1.0) for ray in np.flatnonzero(column > 0)]
            below = [(mix[ray], 1.0) for ray in np.flatnonzero(column < 0)]
            self._choose(above, below)

    def add_wide(self, assets: Sequence[int], kink: Floats, fill: float) -> None:
        entries = [self._point[axis] for axis in (*assets, -1)]
        if fill < 0:
            payoff = self._model.addVar(obj=fill)
            self._require([*zip(entries, kink.tolist(), strict=True), (payoff, -1.0)], None, 0.0)
            return
        exercised = [self._model.addVar(obj=fill * slope) for slope in kink.tolist()]
        lapsed = [self._model.addVar() for _ in entries]
        for entry, first, second in zip(entries, exercised, lapsed, strict=True):
            self._require([(first, 1.0), (second, 1.0), (entry, -1.0)], 0.0, 0.0)
        self._choose([(part, 1.0) for part in exercised], [(part, 1.0) for part in lapsed])

    def solve(self, deadline: Deadline) -> Floats | None:
        model = self._model
        model.setObjlimit(TOLERANCE * _GROSS)
        status = optimise(model, deadline)
        if status == "infeasible":
            return None
        if status in ("timelimit", "memlimit"):
            raise OutOfTime
        if status not in ("sollimit", "optimal"):
            raise SolverFailed(f"the MILP oracle ended as {status}")
        return np.maximum([model.getVal(entry) for entry in self._point], 0)

    def _choose(self, above: list[tuple[Any, float]], below: list[tuple[Any, float]]) -> None:
        if above and below:
            exercised = self._model.addVar(vtype="B")
            self._require([*above, (exercised, -1.0)], None, 0.0)
            self._require([*below, (exercised, 1.0)], None, 1.0)

    def _require(self, terms: Iterable[tuple[Any, float]], low: float | None, high: float) -> None:
        total = Expr({Term(variable): factor for variable, factor in terms if abs(factor) > 1e-15})
        self._model.addCons(ExprCons(total, low, high))
