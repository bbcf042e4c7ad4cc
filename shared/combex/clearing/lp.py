"""SCIP's LP solver, set up for small warm solves, with a way back from numerical trouble."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyscipopt import LP, SCIP_LPPARAM

from combex.clearing.deadline import NEVER, Deadline
from combex.clearing.failure import SolverFailed

INFINITY = 1e100  # SCIP's LP solver reads this as no bound.

_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-9, 1e-10  # So that prices a tick apart are told apart.
_COLD_RETRIES = tuple(
    (primal, dual, scaling)
    for primal, dual in ((_PRIMAL_TOLERANCE, _DUAL_TOLERANCE), (1e-8, 1e-8), (1e-6, 1e-6), (1e-3, 1e-5))
    for scaling in (0, 1)
)
"""Primal tolerance, dual tolerance and scaling. What a loose solve finds is still checked exactly."""

_WALL_CLOCK = 2  # SCIP's code for it.
_NO_LIMIT_SECONDS = 1e9  # SCIP takes only a finite limit.


def new_lp(dual_tolerance: float = _DUAL_TOLERANCE, scaled: bool = False) -> LP:
    """An empty LP that maximises."""
    lp = LP(sense="maximize")
    lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
    lp.setIntParam(SCIP_LPPARAM.TIMING, _WALL_CLOCK)
    _tune(lp, _PRIMAL_TOLERANCE, dual_tolerance, int(scaled))
    return lp


@contextmanager
def untimed(lp: LP) -> Iterator[None]:
    """Stop the solver's clocks, which take a tenth of a short solve. No deadline holds meanwhile."""
    lp.setIntParam(SCIP_LPPARAM.TIMING, 0)
    try:
        yield
    finally:
        lp.setIntParam(SCIP_LPPARAM.TIMING, _WALL_CLOCK)


def solve(lp: LP, *, dual: bool = True, feasible: bool = False, deadline: Deadline = NEVER) -> bool:
    """Solve from the last basis, and say whether there is a solution. Retries from cold if it fails.

    Where the LP is known to be `feasible`, a report that it is not counts as a failure.
    """
    solved = _attempt(lp, dual, deadline)
    if solved or (solved is False and not feasible):
        return solved
    lp.setIntParam(SCIP_LPPARAM.FROMSCRATCH, 1)
    try:
        for settings in _COLD_RETRIES:
            _tune(lp, *settings)
            for method in (True, False):
                solved = _attempt(lp, method, deadline)
                if solved or (solved is False and not feasible):
                    return solved
    finally:
        lp.setIntParam(SCIP_LPPARAM.FROMSCRATCH, 0)
        _tune(lp, _PRIMAL_TOLERANCE, _DUAL_TOLERANCE, 0)
    raise SolverFailed("the LP solver failed on this market, even from a cold start")


def solve_once(lp: LP, deadline: Deadline, dual: bool = True) -> bool:
    """Whether one attempt reached an optimum, for callers with a fallback of their own."""
    if not (solved := _attempt(lp, dual, deadline)):
        deadline.left()
    return bool(solved)


def _attempt(lp: LP, dual: bool, deadline: Deadline) -> bool | None:
    lp.setRealParam(SCIP_LPPARAM.LPTILIM, min(deadline.left(), _NO_LIMIT_SECONDS))
    try:
        lp.solve(dual)
    except Exception:  # PySCIPOpt has no narrower class for an error in the LP solver.
        return None
    if lp.isOptimal():
        return True
    return False if lp.getDualRay() is not None else None


def _tune(lp: LP, primal: float, dual: float, scaling: int) -> None:
    lp.setRealParam(SCIP_LPPARAM.FEASTOL, primal)
    lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, dual)
    lp.setIntParam(SCIP_LPPARAM.SCALING, scaling)
