"""One auction of mechanism M.2: the best match that can be proven safe in the time given.

A proof's cost grows exponentially with the options sold, while most of the surplus comes from a few of them.
So a match too large to prove is thinned until it isn't, and what it leaves is cleared in the same way. A sum
of safe matches is safe.
"""

import math
from contextlib import suppress
from itertools import repeat

import numpy as np

from combex.clearing.combo.clock import Clock, OutOfTime
from combex.clearing.combo.cover import clear_by_cover, suits_cover
from combex.clearing.combo.generation import Generator
from combex.clearing.combo.master import Solution
from combex.clearing.combo.outcome import Outcome
from combex.clearing.combo.position import SHAVES, Position, Proven
from combex.clearing.combo.proof import Prover, overrun
from combex.clearing.combo.whole_lots import clear_in_whole_lots, wastes_lots
from combex.clearing.failure import SolverFailed

_MOST_SEARCHED_ASSETS = 64
_COVER_SHARE = 0.6
_SEEDS = 300
_FIRST_LOOK = 0.12
_LATER_LOOKS = 0.01
_WHOLE_PROOF = 0.5
_PIECE_PROOF = 0.13
_MENDING = 0.02
_PATIENCE = 0.7
_HURRY = 0.3
_MOST_RETRIES = 8
_LEAST_DROPPED, _MOST_DROPPED = 0.08, 0.2
_WORTHWHILE = 1e-3


def run_auction(generator: Generator, prover: Prover, outcome: Outcome, clock: Clock) -> None:
    """Improve `outcome` until it is optimal, or nothing more can be proven, or time is up."""
    try:
        if suits_cover(outcome.problem):
            if len(outcome.problem.assets) > _MOST_SEARCHED_ASSETS:
                clear_by_cover(outcome, clock)
                return
            with suppress(OutOfTime, SolverFailed):
                clear_by_cover(outcome, clock.share(_COVER_SHARE))
            generator.master.add(outcome.duals.points[:_SEEDS])
        if not outcome.optimal:
            _clear_by_scenarios(generator, prover, outcome, clock)
    except OutOfTime:
        pass
    except SolverFailed:
        if outcome.proven is None:
            raise


def _clear_by_scenarios(generator: Generator, prover: Prover, outcome: Outcome, clock: Clock) -> None:
    first = _Piece(generator, prover, outcome)
    total, solution = first.clear(clock)
    gains = generator.problem.gains(solution.duals)
    outcome.offer(total, gains)
    if first.whole:
        outcome.close(solution.duals)
        coarse = wastes_lots(generator.problem, solution.fills, outcome)
        outcome.optimal = not coarse or clear_in_whole_lots(generator, prover, solution, outcome, clock)
        if outcome.proven is not None:
            outcome.close(generator.fair_duals(solution, clock))
            gains = generator.problem.gains(outcome.duals)
            outcome.offer(total := outcome.proven, gains)
    whole = first.whole
    while not whole or generator.problem.overlooks(solution.duals):
        generator = Generator(outcome.problem.without(total.position.lots), generator.memory())
        later = _Piece(generator, prover, None)
        piece, solution = later.clear(clock)
        outcome.tighten(solution.duals)
        if not piece.position.lots or piece.surplus < 0:
            return
        total, whole = total + piece, later.whole
        outcome.offer(total, gains)
        if not outcome.optimal and float(piece.surplus) < _WORTHWHILE * float(total.surplus):
            return


class _Piece:
    """The search for one provable match. It is `whole` for as long as no order has been set aside."""

    def __init__(self, generator: Generator, prover: Prover, outcome: Outcome | None) -> None:
        self._generator, self._prover, self._outcome = generator, prover, outcome
        self.whole = True
        self._insisted = 0
        self._hurried = outcome is None

    def clear(self, clock: Clock) -> tuple[Proven, Solution]:
        look, patience = _FIRST_LOOK if self._outcome else _LATER_LOOKS, clock.share(_PATIENCE)
        refits = repeat(True, _MOST_RETRIES)
        halfway = clock.share(_HURRY)
        while True:
            solution, converged = self._generator.advance(clock.share(look), clock)
            if self.whole and self._outcome:
                self._outcome.tighten(solution.duals)
            look = _LATER_LOOKS
            if converged and self.whole and next(refits, False) and self._generator.refit(solution):
                continue
            allowed = (_WHOLE_PROOF if self.whole and self._outcome else _PIECE_PROOF) * clock.left()
            position = Position.rounded(self._generator.problem, solution.fills, None)
            if converged and (proven := self._prover.recall(position)):
                return proven, solution
            if patience.is_up and not converged:
                self._thin(solution)
            elif (times := overrun(position, solution.offset, allowed, clock)) > 1:
                self._thin(solution, math.ceil(math.log2(times)))
            elif converged:
                try:
                    if proven := self._settle(solution, clock.share(_PATIENCE)):
                        return proven, solution
                except OutOfTime:
                    self._thin(solution)
                self._hurried = self._hurried or halfway.is_up

    def _thin(self, solution: Solution, halvings: float = math.inf) -> None:
        """Set aside every bid but those that add the most to the surplus. Each at best halves the proof."""
        problem, master = self._generator.problem, self._generator.master
        sold = np.flatnonzero(solution.fills * problem.signs > 0)
        worth = ((problem.gains(solution.duals) + 1e-3 * problem.values) * solution.fills)[sold]
        dropped = np.clip(halvings, _LEAST_DROPPED * len(sold), _MOST_DROPPED * len(sold))
        kept = problem.signs < 0
        kept[sold[np.argsort(-worth)[: int(len(sold) - dropped)]]] = True
        master.capacities = master.capacities * kept
        self.whole, self._hurried = False, True

    def _settle(self, solution: Solution, clock: Clock) -> Proven | None:
        """Round and prove. None means that the proof found a scenario that the master had missed.

        Solving again starts the proof again too, so in a hurry a little surplus goes to mend losses instead.
        """
        generator, problem = self._generator, self._generator.problem
        surplus = problem.values @ solution.fills - problem.discount * solution.offset
        for shave in SHAVES:
            position = Position.rounded(problem, solution.fills, shave)
            starts, allowance = generator.starts(solution, 1), _MENDING * max(surplus, 0) * self._hurried
            verdict = self._prover.prove(position, solution, starts, allowance, clock)
            missed = generator.cut(solution, verdict.points, clock)
            if verdict.proven is not None and (self._hurried or not missed):
                self.whole &= not missed and verdict.proven.position is position
                return verdict.proven
            if missed:
                generator.remember(verdict.points)
                return None
        self._insisted += 1
        if self._insisted > _MOST_RETRIES or not generator.insist(solution, verdict.points):
            self._thin(solution)
        return None
