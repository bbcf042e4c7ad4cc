"""The search for one match that can be proven in time.

A proof's cost grows exponentially with the options sold, while most of the surplus comes from a few of them.
So a match too large to prove is thinned until it isn't.
"""

import math

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import SHAVES, NetPosition, Proven
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.prover import Prover, overrun
from combex.clearing.deadline import NEVER, Deadline, OutOfTime

# Shares of the time left.
_LOOK, _LATER_LOOKS, _LAST_LOOKS = 0.01, 0.04, 0.2  # For search between forecasts. Empirical.
_GLANCE = 0.002  # Between the steps of a hasty thinning. Empirical.
_TRIALS = 0.006  # For finding which bids a thinning can best spare. Empirical.
_PATIENCE = 0.7  # Empirical.
_ALMOST_ALL = 0.95  # Leaves a little for thinning if the proof overruns.

_DROPPED = np.array([0.08, 0.2])  # The least and most of the options sold that one thinning drops. Empirical.
_HASTY = 0.5  # Likewise, in a hasty thinning.
_LEEWAY = 2.0  # Forecasts are good only to a factor of a few.
_MENDING, _THINNED_MENDING = (0.0, 0.02), (0.005, 0.25)
"""Of the surplus: what may go to save starting a proof again, at leisure and in a hurry. Empirical."""
_VAST = 1e4  # Times the smallest order, which is then at the limit of what the master resolves.
_LARGE = 0.1  # Fills within a power of ten of the largest go together.
_MOST_RETRIES = 8  # Only a guard against refitting without end.


class Piece:
    """It is `whole` for as long as no surplus has been given up. `solution` is the master's latest."""

    solution: Solution

    def __init__(
        self,
        planes: CuttingPlanes,
        prover: Prover,
        incumbent: Incumbent,
        budget: ProofBudget,
        whole: bool = True,
    ) -> None:
        self.planes, self.whole = planes, whole
        self._prover, self._incumbent, self._budget = prover, incumbent, budget
        self._retries, self._surfeit = _MOST_RETRIES, 0.0
        # A proof that overruns makes the next one smaller, but must not leave it less time as well.
        self._longest = _LEEWAY * budget.seconds

    def search(self, pause: Deadline, deadline: Deadline) -> bool:
        """Says whether it reached fills in which it finds no loss."""
        self.solution, converged = self.planes.advance(pause, deadline)
        while converged and self.whole and self._retries and self.planes.refit(self.solution):
            self._retries -= 1
            self.solution, converged = self.planes.advance(pause, deadline)
        if self.whole:
            self._incumbent.tighten(self.solution.duals)
        return converged

    def draft(self, limit: Deadline, deadline: Deadline) -> None:
        """Thin it until a proof would fit the budget, and prove nothing. Search must end by `limit`."""
        settled = False
        while True:
            converged = self.search(limit.share(_LATER_LOOKS if settled else _LOOK), limit)
            if not self._fits(deadline):
                self._thin(self._surfeit, limit)
                settled = False
            elif converged or settled:
                return
            else:
                settled = True

    def shrink(self, most: int, deadline: Deadline) -> None:
        """Thin it to so many options sold in a few large steps, with no forecast and little search."""
        while True:
            self.search(deadline.share(_GLANCE), deadline)
            if (sold := self._position().sold) <= most:
                break
            self._thin(min(_HASTY * sold, sold - most), deadline)
        self._thin(0, deadline)

    def clear(self, deadline: Deadline, leisure: float = 0.0) -> Proven:
        """Thin it until it is proven. There is time to start a proof again for `leisure` seconds."""
        patience, hurry = deadline.share(_PATIENCE), Deadline(leisure)
        while (proven := self.attempt(deadline.share(_LATER_LOOKS), hurry, patience, deadline)) is None:
            if not self._surfeit:
                self._drop_largest(deadline)
            else:
                self._thin(max(self._surfeit, self._position().sold / 2 * patience.is_up), deadline)
        return proven

    def attempt(
        self, pause: Deadline, hurry: Deadline, patience: Deadline, deadline: Deadline
    ) -> Proven | None:
        """Search and prove, with the orders that it has now. None means that they are too many.

        A loss that a proof finds starts the proof again, so after `hurry` a little surplus mends it instead.
        """
        tried = False
        while True:
            converged = self.search(deadline.share(_LAST_LOOKS) if patience.is_up else pause, deadline)
            if converged and (proven := self._prover.recall(self._position())):
                return proven
            if not (tried or self._fits(deadline)):
                return None
            if converged:
                limit = Deadline(min(self._longest, _ALMOST_ALL * deadline.left()))
                try:
                    proven, tried = self._round_and_prove(hurry.is_up, limit)
                except OutOfTime:
                    self._surfeit = max(2, _DROPPED[0] * self._position().sold)
                    self._budget = self._budget._replace(seconds=self._budget.seconds / 2)
                    return None
                if proven or not tried:
                    return proven
            elif patience.is_up:
                self._surfeit = 1
                return None
            pause = deadline.share(_LATER_LOOKS)

    def _position(self) -> NetPosition:
        return NetPosition.rounded(self.planes.problem, self.solution.fills, None)

    def _fits(self, deadline: Deadline) -> bool:
        """Whether a proof would. If not, it notes how many of the options sold should go."""
        position, seconds = self._position(), min(self._budget.seconds, deadline.left() / _LEEWAY)
        times = overrun(position, self.solution.offset, ProofBudget(seconds, self._budget.size), deadline)
        if times > 1:  # Each option less at best halves the proof.
            self._surfeit = np.clip(math.log2(1.5 * times), *(_DROPPED * position.sold))
        return times <= 1

    def _thin(self, dropped: float, deadline: Deadline) -> None:
        """Set aside the bids that are not filled, and so many of those that add the least to the surplus."""
        problem, master, fills = self.planes.problem, self.planes.master, self.solution.fills
        sold = np.flatnonzero(fills * problem.signs > 0)
        # A thinned market's own duals are erratic, so the whole market's count as much.
        merit = problem.reduced_costs(self.solution.duals) + margins(self._incumbent)
        weakest = sold[np.argsort(((merit + 2e-3 * (1 + problem.objective)) * fills)[sold])].tolist()
        kept = (problem.signs < 0) | (fills > 0)
        master.capacities = master.capacities * kept
        if dropped:
            count = round(max(dropped, 1))
            kept[master.least_missed(weakest, count, deadline.share(_TRIALS), deadline)] = False
        master.capacities, self.whole = master.capacities * kept, False

    def _drop_largest(self, deadline: Deadline) -> None:
        """Vast fills can hide a loss from the master. Setting smaller bids aside would only starve them."""
        problem, fills = self.planes.problem, self.solution.fills
        if fills.max() < _VAST * problem.capacities[problem.capacities > 0].min():
            self._thin(1, deadline)
        else:
            large = np.flatnonzero(fills >= _LARGE * fills.max()).tolist()
            self.planes.adopt(problem.without({column: problem.columns[column].lots for column in large}))
            self.whole = False

    def _round_and_prove(self, hurried: bool, deadline: Deadline) -> tuple[Proven | None, bool]:
        """The proof, if any, and whether the master has learnt of a loss, and so may do better."""
        planes, problem, solution = self.planes, self.planes.problem, self.solution
        surplus = max(problem.objective @ solution.fills - problem.discount * solution.offset, 0.0)
        mending = (_MENDING if self.whole else _THINNED_MENDING)[hurried]
        for shave in SHAVES:
            position = NetPosition.rounded(problem, solution.fills, shave)
            starts = np.vstack([solution.duals.points, planes.starts(solution, 1)])
            verdict = self._prover.prove(position, solution.offset, starts, mending * surplus, deadline)
            missed = planes.cut(solution, verdict.points, NEVER if verdict.proven else deadline)
            if verdict.proven is not None and (mending or not missed):
                self.whole &= not missed and verdict.proven.position is position
                return verdict.proven, missed
            if missed:
                planes.remember(verdict.points)
                return None, True
        self._surfeit, self._retries = 0, max(self._retries - 1, 0)
        return None, self._retries > 0 and planes.insist(solution, verdict.points)


def margins(incumbent: Incumbent) -> Floats:
    """What each column gains at the dual prices of the whole market."""
    return np.maximum(incumbent.problem.reduced_costs(incumbent.duals), 0)
