"""The master in whole lots, for when lots are so coarse that rounding wastes the surplus."""

from contextlib import suppress
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Expr
from pyscipopt.scip import ExprCons, Term

from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.local_search import local_search
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import NetPosition
from combex.clearing.basket.model.problem import Duals, Problem
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.milp import new_model, optimise

_WASTE = 1e-5  # Of the bound. Rounding may shave this much off a sale anyway.
_FINE_LOTS = 1e4  # Rounding a fill of more lots changes it by under a ten-thousandth.
_MOST_COLUMNS = 600  # Keeps the integer program small. Empirical.
_WIDEST = 1e15  # SCIP's own threshold for a huge value.
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.95
"""Of the deadline. Every other order waits meanwhile, so the time goes by the surplus at stake, counted in
the premiums of one lot. Orders that cross only in fractions have little."""
_SEARCH_SHARE = 0.7  # The rest is for the proof. Empirical.
_ROWS_A_CALL = 5  # Rows stay in the tree for good, so only the worst go in. Empirical.
_VOLUME_BONUS = 1e-7  # SCIP's dual tolerance, which the objective's scale of 100 lifts it above.
_EXCESS = 1e-7  # Smaller losses are within the feasibility tolerance.
_FEASIBILITY, _MAGNIFIED = 1e-7, 100
"""SCIP retries a hard LP at a thousandth of its tolerance, and complains on standard error if that is under
1e-10. So the tolerance is looser than the oracle's, and the rows are magnified to make up for it."""


def wastes_lots(problem: Problem, fills: Floats, incumbent: Incumbent) -> bool:
    """Whether lots are coarse, and rounding `fills` has cost surplus, or a match that only broke even."""
    most = (fills / problem.norms).max() / float(problem.terms.lot)
    short = incumbent.proven is None or float(incumbent.surplus) < (1 - _WASTE) * incumbent.bound - 1e-6
    return bool(short and 0.01 < most < _FINE_LOTS)


class WholeLots:
    """Orders that cross only in fractions stay in the book, so this remembers not to search them again."""

    def __init__(self) -> None:
        self._fruitless: tuple[object, set[object], bool] = None, set(), False

    def clear(
        self,
        planes: CuttingPlanes,
        prover: Prover,
        relaxed: Solution,
        incumbent: Incumbent,
        deadline: Deadline,
    ) -> bool:
        """Offer the best matches in whole lots that can be proven. Says whether none is better than those."""
        problem, terms = planes.problem, planes.problem.terms
        gains = problem.reduced_costs(relaxed.duals)
        # Each lot of an order that loses at the dual prices takes its loss off the bound.
        losses = -gains * problem.norms * float(terms.lot) * problem.money
        hopeful = np.flatnonzero(
            (losses <= incumbent.bound - float(incumbent.surplus) + 1e-6) & (problem.capacities > 0)
        )
        columns = hopeful[np.argsort(losses[hopeful])[:_MOST_COLUMNS]]
        sizes, worth = problem.norms[columns], 1 + np.abs(problem.objective[columns])
        if not len(sizes) or (sizes * worth).max() > _WIDEST * np.median(sizes):
            return False  # SCIP would take the largest lot for infinite.
        rules = (terms.offset, problem.discount, terms.lot, terms.exchange_share)
        levels: set[object] = {
            (problem.keys[index], problem.columns[index].lots) for index in columns.tolist()
        }
        known_rules, known_levels, finished = self._fruitless
        if incumbent.proven is not None or rules != known_rules or not levels <= known_levels:
            filled = np.flatnonzero(relaxed.fills).tolist()
            premium = float(np.median([float(problem.columns[index].price * terms.lot) for index in filled]))
            stake = (incumbent.bound - float(incumbent.surplus)) / max(premium, 1e-9)
            share = min(max(stake, _LEAST_SHARE), _MOST_SHARE)
            seconds = min(
                max(share * terms.deadline_seconds, deadline.elapsed), _MOST_SHARE * deadline.left()
            )
            finished = False
            with suppress(OutOfTime):
                finished = _search(planes, prover, columns, gains, incumbent, Deadline(seconds))
            if incumbent.proven is None:
                self._fruitless = rules, levels, finished
        return finished and len(hopeful) <= _MOST_COLUMNS


def _search(
    planes: CuttingPlanes,
    prover: Prover,
    columns: Ints,
    gains: Floats,
    incumbent: Incumbent,
    deadline: Deadline,
) -> bool:
    problem, points = planes.problem, planes.master.points
    while True:
        master = _WholeMaster(planes, columns, points, deadline)
        found, finished = master.solve(deadline.share(_SEARCH_SHARE))
        if found is None:
            return finished
        position = NetPosition.rounded(problem, found.fills, None)
        verdict = prover.prove(position, found.offset, planes.starts(found, 1), 0.0, deadline)
        if verdict.proven is not None:
            incumbent.offer(verdict.proven, gains)
        missed = master.losses(found, verdict.points)
        if not len(missed):
            return finished and verdict.proven is not None
        planes.remember(missed)
        points = np.vstack([master.points, missed])


class _WholeMaster(Conshdlr):  # type: ignore[misc]
    """One SCIP tree, in which search vets every candidate and adds the scenarios that it loses in."""

    def __init__(self, planes: CuttingPlanes, columns: Ints, points: Floats, deadline: Deadline) -> None:
        self._planes, self._columns, self._deadline, self.points = planes, columns, deadline, points[:0]
        problem, model = planes.problem, new_model(precise=True)
        model.setSeparating(SCIP_PARAMSETTING.FAST)
        model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})
        model.setParam("numerics/feastol", _FEASIBILITY)
        model.includeConshdlr(
            self, "scenarios", "no loss", enfopriority=-1, chckpriority=-(10**7), needscons=False
        )
        self._units = problem.norms[columns] * float(problem.terms.lot)
        self._unit = float(np.median(self._units))
        values = problem.objective[columns] * self._units / self._unit + _VOLUME_BONUS
        self._lots = [
            model.addVar(vtype="I", ub=problem.columns[column].lots, obj=100 * value)
            for column, value in zip(columns.tolist(), values.tolist(), strict=True)
        ]
        reach = None if problem.free_offset else 0.0
        self._offset = model.addVar(lb=reach, ub=reach, obj=-100 * problem.discount)
        self._scip = model
        self._require(np.vstack([problem.origin().points, points]))

    def solve(self, deadline: Deadline) -> tuple[Solution | None, bool]:
        """The best fills found, if any, and whether the tree was finished."""
        finished = optimise(self._scip, deadline) == "optimal"
        found = self._read(self._scip.getBestSol()) if self._scip.getNSols() else None
        self._scip.free()
        return found, finished

    def losses(self, found: Solution, starts: Floats) -> Floats:
        kinks, fills = self._planes.problem.exposure(found.fills)
        peaks, excess = local_search(kinks, fills, found.offset, starts, self._deadline)
        _, distinct = np.unique(-excess.round(12), return_index=True)
        losing = distinct[excess[distinct] > _EXCESS * (self._unit + np.abs(fills).sum())]
        return np.asarray(peaks[losing[:_ROWS_A_CALL]])

    def conscheck(self, _: Any, solution: Any, *flags: bool) -> dict[str, int]:
        safe = (losses := self._search(solution)) is not None and not len(losses)
        return {"result": SCIP_RESULT.FEASIBLE if safe else SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, int]:
        losses = self._search(None)
        if losses is None:
            self._scip.interruptSolve()
            return {"result": SCIP_RESULT.CUTOFF}
        self._require(losses)
        return {"result": SCIP_RESULT.CONSADDED if len(losses) else SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, *_: Any) -> None:
        """Dual reductions are off, so no variable needs a lock."""

    def _search(self, solution: Any) -> Floats | None:
        """None where time ran out: an exception can't pass through SCIP."""
        found = self._read(solution)
        try:
            losses = self.losses(found, self._planes.starts(found, 1))
        except OutOfTime:
            return None
        self._planes.remember(losses)
        return losses

    def _read(self, solution: Any) -> Solution:
        fills = np.zeros(len(self._planes.problem.columns))
        fills[self._columns] = (
            np.round([self._scip.getSolVal(solution, lots) for lots in self._lots]) * self._units
        )
        offset = self._scip.getSolVal(solution, self._offset) * self._unit
        return Solution(fills, offset, Duals(self.points[:1], np.ones(1)))

    def _require(self, points: Floats) -> None:
        rows = self._planes.problem.liabilities(points, self._columns) * self._units / self._unit
        terms = [Term(variable) for variable in (*self._lots, self._offset)]
        for row in (_MAGNIFIED * np.hstack([rows, -points[:, -1:]])).tolist():
            total = Expr(
                {term: factor for term, factor in zip(terms, row, strict=True) if abs(factor) > 1e-11}
            )
            self._scip.addCons(ExprCons(total, None, 0.0))
        self.points = np.vstack([self.points, points])
