"""The search for one match that can be proven in time.

A proof's cost grows exponentially with the options sold, while most of the surplus comes from a few of them.
So a match too large to prove is thinned until it isn't.
"""

import math

import numpy as np

from combex.clearing.combo.arrays import Floats
from combex.clearing.combo.clock import Clock, OutOfTime
from combex.clearing.combo.generation import Generator
from combex.clearing.combo.master import Solution
from combex.clearing.combo.outcome import Outcome
from combex.clearing.combo.position import SHAVES, Position, Proven
from combex.clearing.combo.proof import Prover, overrun

# Shares of the time left.
_FIRST_LOOK, _LATER_LOOKS = 0.12, 0.01
_WHOLE_PROOF, _PIECE_PROOF = 0.5, 0.15
_HURRY, _PATIENCE, _RETRY = 0.3, 0.7, 0.15

_LEAST_DROPPED, _MOST_DROPPED = 0.08, 0.2
_LEEWAY = 1.5
_MENDING = 0.02
_MOST_RETRIES = 8


class Piece:
    """It is `whole` for as long as no surplus has been given up. Later pieces get the first's `gains`."""

    def __init__(
        self, generator: Generator, prover: Prover, outcome: Outcome, gains: Floats | None = None
    ) -> None:
        self._generator, self._prover, self._outcome = generator, prover, outcome
        self._first = gains is None
        self._hurried, self._retries = not self._first, _MOST_RETRIES
        self.gains: Floats = gains
        """What each column gains at the dual prices of the whole market."""
        self.whole = True

    def clear(self, clock: Clock) -> tuple[Proven, Solution]:
        hurry, patience = clock.share(_HURRY), clock.share(_PATIENCE)
        look, retrying = _FIRST_LOOK if self._first else _LATER_LOOKS, False
        while True:
            solution, converged = self._advance(clock.share(look), clock)
            look, allowed = _LATER_LOOKS, _WHOLE_PROOF if self.whole and self._first else _PIECE_PROOF
            position = Position.rounded(self._generator.problem, solution.fills, None)
            if converged and (proven := self._prover.recall(position)):
                return proven, solution
            if patience.is_up and not converged:
                self._thin(solution)
            elif (
                not retrying
                and (times := overrun(position, solution.offset, allowed * clock.left(), clock)) > 1
            ):
                self._thin(solution, math.ceil(math.log2(times)))
            elif converged:
                try:
                    if proven := self._settle(
                        solution, clock.share(min(_LEEWAY * allowed, _PATIENCE) + _RETRY * retrying)
                    ):
                        return proven, solution
                    retrying = True
                except OutOfTime:
                    self._thin(solution, 2)
                    retrying = False
                self._hurried |= hurry.is_up

    def _advance(self, pause: Clock, clock: Clock) -> tuple[Solution, bool]:
        solution, converged = self._generator.advance(pause, clock)
        while converged and self.whole and self._retries and self._generator.refit(solution):
            self._retries -= 1
            solution, converged = self._generator.advance(pause, clock)
        if self.whole:
            self._outcome.tighten(solution.duals)
            if self._first:
                self.gains = self._generator.problem.gains(solution.duals)
        return solution, converged

    def _thin(self, solution: Solution, halvings: float = math.inf) -> None:
        """Set aside every bid but those that add the most to the surplus. Each at best halves the proof."""
        problem, master = self._generator.problem, self._generator.master
        sold = np.flatnonzero(solution.fills * problem.signs > 0)
        # A thinned market's own duals are erratic, so the whole market's count as much.
        gains = problem.gains(solution.duals) + np.maximum(self.gains, 0) + 2e-3 * (1 + problem.values)
        dropped = np.clip(halvings, _LEAST_DROPPED * len(sold), _MOST_DROPPED * len(sold))
        kept = problem.signs < 0
        kept[sold[np.argsort(-(gains * solution.fills)[sold])[: int(len(sold) - dropped)]]] = True
        master.capacities = master.capacities * kept
        self.whole, self._hurried = False, True

    def _settle(self, solution: Solution, clock: Clock) -> Proven | None:
        """Round and prove. None means that the master has to be solved again.

        That starts the proof again too, so in a hurry a little surplus goes to mend losses instead.
        """
        generator, problem = self._generator, self._generator.problem
        surplus = max(problem.values @ solution.fills - problem.discount * solution.offset, 0.0)
        allowance = _MENDING * surplus if self._hurried else 0.0
        for shave in SHAVES:
            position = Position.rounded(problem, solution.fills, shave)
            verdict = self._prover.prove(position, solution, generator.starts(solution, 1), allowance, clock)
            missed = generator.cut(solution, verdict.points, clock)
            if verdict.proven is not None and (self._hurried or not missed):
                self.whole &= not missed and verdict.proven.position is position
                return verdict.proven
            if missed:
                generator.remember(verdict.points)
                return None
        if self._retries and generator.insist(solution, verdict.points):
            self._retries -= 1
        else:
            self._thin(solution)
        return None
