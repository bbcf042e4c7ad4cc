"""The search for one match that can be proven in time.

A proof's cost grows exponentially with the options sold, while most of the surplus comes from a few of them.
So a match too large to prove is thinned until it isn't.
"""

import math
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import SHAVES, NetPosition, Proven
from combex.clearing.basket.proof.prover import Prover, overrun
from combex.clearing.deadline import Deadline, OutOfTime

# Shares of the time left.
_FIRST_LOOK, _LATER_LOOKS, _LAST_LOOKS = 0.12, 0.01, 0.2  # Empirical.
_ALMOST_ALL = 0.95  # Leaves a little for thinning if the proof overruns.
_HURRY, _PATIENCE, _RETRY = 0.3, 0.7, 0.15  # Empirical.

_DROPPED = np.array([0.08, 0.2])  # The least and most of the options sold that one thinning drops. Empirical.
_WHOLE_PROOF = 3.5  # A proof of the whole optimum ends the auction, so it gets longer. Empirical.
_LEEWAY = 2.0  # Forecasts are good only to a factor of a few.
_MENDING = 0.02  # Of the surplus: what may be given up to save starting a proof again. Empirical.
_VAST = 1e4  # Times the smallest order, which is then at the limit of what the master resolves.
_LARGE = 0.1  # Fills within a power of ten of the largest go together.
_MOST_RETRIES = 8  # Only a guard against refitting without end.


class PiecePlan(NamedTuple):
    """How one piece of a match is sought."""

    proof_share: float
    """The share of the time left that its proof may be expected to take."""
    rent: float = 0.0
    """The part of a cheap ask's margin that it pays for using that ask, once it is thinned. With no rent it
    would use up, for the smallest gain, the cover that later pieces need."""


class Piece:
    """It is `whole` for as long as no surplus has been given up. Later pieces get the first's `gains`."""

    def __init__(
        self,
        planes: CuttingPlanes,
        prover: Prover,
        incumbent: Incumbent,
        plan: PiecePlan,
        gains: Floats | None = None,
    ) -> None:
        self._planes, self._prover, self._incumbent, self._plan = planes, prover, incumbent, plan
        self._first, self._hurried, self._retries = gains is None, gains is not None, _MOST_RETRIES
        self.gains = planes.problem.objective if gains is None else gains
        """What each column gains at the dual prices of the whole market."""
        self.whole = True

    def clear(self, deadline: Deadline) -> tuple[Proven, Solution]:
        hurry, patience = deadline.share(_HURRY), deadline.share(_PATIENCE)
        share, look, retrying = self._plan.proof_share, _FIRST_LOOK if self._first else _LATER_LOOKS, False
        while True:
            solution, converged = self._advance(deadline.share(look), deadline)
            position = NetPosition.rounded(self._planes.problem, solution.fills, None)
            if converged and (proven := self._prover.recall(position)):
                return proven, solution
            look = _LAST_LOOKS if patience.is_up else _LATER_LOOKS
            allowed = _WHOLE_PROOF * share if self.whole and self._first else share
            times = (
                0.0 if retrying else overrun(position, solution.offset, allowed * deadline.left(), deadline)
            )
            if patience.is_up and (times > 1 or not converged):
                self._thin(solution, position.sold / 2)
            elif times > 1:
                # Each option less at best halves the proof.
                self._thin(solution, np.clip(math.log2(1.5 * times), *(_DROPPED * position.sold)))
            elif converged:
                limit = min(_LEEWAY * allowed + _RETRY * retrying, _ALMOST_ALL)
                try:
                    if proven := self._round_and_prove(solution, deadline.share(limit)):
                        return proven, solution
                    retrying = True
                except OutOfTime:
                    self._thin(solution, max(2, _DROPPED[0] * position.sold))
                    share, retrying = share / 2, False
                self._hurried |= hurry.is_up

    def _advance(self, pause: Deadline, deadline: Deadline) -> tuple[Solution, bool]:
        solution, converged = self._planes.advance(pause, deadline)
        while converged and self.whole and self._retries and self._planes.refit(solution):
            self._retries -= 1
            solution, converged = self._planes.advance(pause, deadline)
        if self.whole:
            self._incumbent.tighten(solution.duals)
            if self._first:
                self.gains = self._planes.problem.reduced_costs(solution.duals)
        return solution, converged

    def _thin(self, solution: Solution, dropped: float) -> None:
        """Set aside every bid but those that add the most to the surplus."""
        planes, problem = self._planes, self._planes.problem
        sold, margins = np.flatnonzero(solution.fills * problem.signs > 0), np.maximum(self.gains, 0)
        # A thinned market's own duals are erratic, so the whole market's count as much.
        merit = problem.reduced_costs(solution.duals) + margins + 2e-3 * (1 + problem.objective)
        best = sold[np.argsort(-(merit * solution.fills)[sold])]
        kept = problem.signs < 0
        if self.whole:
            planes.adopt(problem.charging(self._plan.rent * margins * kept))
        kept[best[: -round(max(dropped, 1))]] = True
        planes.master.capacities = planes.master.capacities * kept
        self.whole, self._hurried = False, True

    def _drop_largest(self, solution: Solution) -> None:
        """Vast fills can hide a loss from the master. Setting smaller bids aside would only starve them."""
        problem = self._planes.problem
        large = np.flatnonzero(solution.fills >= _LARGE * solution.fills.max()).tolist()
        self._planes.adopt(problem.without({column: problem.columns[column].lots for column in large}))
        self.whole, self._hurried = False, True

    def _round_and_prove(self, solution: Solution, deadline: Deadline) -> Proven | None:
        """Round and prove. None means that the master has to be solved again.

        That starts the proof again too, so in a hurry a little surplus goes to mend losses instead.
        """
        planes, problem = self._planes, self._planes.problem
        surplus = max(problem.objective @ solution.fills - problem.discount * solution.offset, 0.0)
        allowance = _MENDING * surplus if self._hurried else 0.0
        for shave in SHAVES:
            position = NetPosition.rounded(problem, solution.fills, shave)
            starts = np.vstack([solution.duals.points, planes.starts(solution, 1)])
            verdict = self._prover.prove(position, solution.offset, starts, allowance, deadline)
            missed = planes.cut(solution, verdict.points, deadline)
            if verdict.proven is not None and (self._hurried or not missed):
                self.whole &= not missed and verdict.proven.position is position
                return verdict.proven
            if missed:
                planes.remember(verdict.points)
                return None
        if self._retries and planes.insist(solution, verdict.points):
            self._retries -= 1
        elif solution.fills.max() < _VAST * problem.capacities[problem.capacities > 0].min():
            self._thin(solution, 1)
        else:
            self._drop_largest(solution)
        return None
