"""One auction of mechanism M.2: the best match that can be proven safe in the time given."""

from contextlib import suppress

import numpy as np

from combex.clearing.combo.clock import Clock, OutOfTime
from combex.clearing.combo.generation import Generator
from combex.clearing.combo.master import Solution
from combex.clearing.combo.outcome import Outcome
from combex.clearing.combo.position import SHAVES, Position
from combex.clearing.combo.proof import prove
from combex.clearing.failure import SolverFailed


def run_auction(generator: Generator, clock: Clock) -> Outcome:
    outcome = Outcome(generator.problem)
    with suppress(OutOfTime):
        while not _settle(generator, generator.converge(clock), outcome, clock):
            pass
    if generator.latest is not None:
        outcome.tighten(generator.latest.duals)
    return outcome


def _settle(generator: Generator, solution: Solution, outcome: Outcome, clock: Clock) -> bool:
    """Round and prove. False means that the proof found a scenario that the master had missed."""
    problem = generator.problem
    for shave in SHAVES:
        position = Position.rounded(problem, solution.fills, shave)
        verdict = prove(position, solution.duals, generator.starts(solution, 1), clock)
        if verdict.proven is not None:
            outcome.offer(verdict.proven, problem.gains(solution.duals))
        if generator.cut(solution, verdict.points, clock):
            return False
        if verdict.proven is not None:
            outcome.optimal = True
            outcome.duals = generator.fair_duals(solution, clock) if position.lots else solution.duals
            outcome.offer(verdict.proven, problem.gains(outcome.duals))
            return True
    raise SolverFailed(f"no rounding of {np.count_nonzero(solution.fills)} fills could be proven safe")
