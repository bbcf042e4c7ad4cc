"""Constraint generation: solve the master, search for scenarios that its fills lose in, and add them."""

from dataclasses import dataclass

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.local_search import local_search
from combex.clearing.basket.master.master import Basis, Master, Solution
from combex.clearing.basket.master.program import TOLERANCE
from combex.clearing.basket.model.problem import NUDGE, Duals, Problem
from combex.clearing.deadline import Deadline
from combex.clearing.phases import phase

_ROWS_A_ROUND = 80  # This and the next eight are empirical.
_QUICK_SWEEPS = 1
_MOST_STARTS, _STARTS_AN_ASSET = 80, 15
_QUICK_STARTS = 0.35  # Of those.
_EFFORT = 2
_SMOOTHING = 0.5  # The past's share of the moving average.
_RECALLED = 600  # The newest scenarios of the pool, which every round weighs.
_SHAKES = 6
_SHAKE = 0.05
_MAGNIFIED = 1e6  # Takes the LP's tolerance down to about a float's roundoff.
_POOL_ENTRIES = 1 << 16  # Half a megabyte, since every thorough search weighs the whole pool.
_NUDGE_ROUNDS = 3  # Bounds the time. Only the fairness of prices is at stake.


@dataclass(frozen=True)
class WarmStart:
    """What one auction leaves for the next on the same assets, whatever its orders are."""

    scales: Floats
    basis: Basis
    pool: Floats
    """The scenarios found so far, newest first."""
    searched: object
    """The last fills in which search found no loss."""


class CuttingPlanes:
    def __init__(self, problem: Problem, warm_start: WarmStart | None = None) -> None:
        self.problem = problem
        self.master = Master(problem, warm_start.basis if warm_start else None)
        self.pool = warm_start.pool if warm_start else self.master.points
        self._searched = warm_start.searched if warm_start else None
        self._breadth = min(_MOST_STARTS, _STARTS_AN_ASSET * len(problem.assets))
        self._random = np.random.default_rng(0)
        self._average: Solution | None = None

    def warm_start(self) -> WarmStart:
        return WarmStart(self.problem.scales, self.master.basis(), self.pool, self._searched)

    def adopt(self, problem: Problem) -> None:
        """Go on from the present basis with another version of the same columns."""
        self.problem, self.master = problem, Master(problem, self.master.basis())
        self._average = None

    def refit(self, solution: Solution) -> bool:
        """Change to a unit of money that suits these fills, if the present one doesn't."""
        if problem := self.problem.refitted(solution.fills, solution.duals):
            self.adopt(problem)
        return problem is not None

    def insist(self, solution: Solution, points: Floats) -> bool:
        """Hold the master to losses under its tolerance. Along a direction, even those grow without limit."""
        excess = self._excess(solution, points)
        self.master.add(_MAGNIFIED * points[excess > 0])
        return bool((excess > 0).any())

    @phase("search")
    def advance(self, pause: Deadline, deadline: Deadline) -> tuple[Solution, bool]:
        """Work towards the best fills, with the most volume, in which search finds no loss.

        Says whether they were reached. It stops short after the round in which `pause` runs out.
        """
        best = self.master.solve(deadline)
        searched = self._marks(best) == self._searched
        while True:
            if searched or not self._find_cuts(best, deadline):
                fullest = self.master.break_ties(self.master.solve(deadline, by_scip=True), deadline)
                same = np.allclose(fullest.fills, best.fills, 1e-9, TOLERANCE)
                if same or not self.cut(fullest, self.starts(fullest, _EFFORT), deadline):
                    self._searched = self._marks(best)
                    return fullest, True
            if pause.is_up:
                return best, False
            best, searched = self.master.solve(deadline), False

    def _marks(self, solution: Solution) -> object:
        problem, filled = self.problem, np.flatnonzero(solution.fills > TOLERANCE).tolist()
        quantities = (solution.fills / problem.norms)[filled].round(7).tolist()
        keys = (problem.keys[column] for column in filled)
        return problem.free_offset, dict(zip(keys, quantities, strict=True))

    def _find_cuts(self, best: Solution, deadline: Deadline) -> bool:
        """Short searches from the binding scenarios give many near cuts, which beat a few deep ones.

        The master's fills swing from round to round, so the first search is of their moving average, whose
        peaks stay of use for longer. Rows that the master has dropped are tried again along with those.
        """
        binding = best.duals.points if len(best.duals.points) else self.master.points
        repeated = binding[np.arange(max(len(binding), int(_QUICK_STARTS * self._breadth))) % len(binding)]
        last = self._average or best
        fills = _SMOOTHING * last.fills + (1 - _SMOOTHING) * best.fills
        offset = _SMOOTHING * last.offset + (1 - _SMOOTHING) * best.offset
        # Asks stay until they fade, since binding scenarios stand on their kinks. Bids only cost time.
        fills[(best.fills == 0) & ((self.problem.signs > 0) | (fills < TOLERANCE))] = 0
        peaks, _ = local_search(*self.problem.exposure(fills), offset, repeated, deadline, _QUICK_SWEEPS)
        peaks = np.concatenate([peaks, self.pool[:_RECALLED]])
        if self._add_losing(best, peaks, self._excess(best, peaks)):
            self._average = Solution(fills, offset, best.duals)
            return True
        self._average = None
        return (
            self.cut(best, repeated, deadline, _QUICK_SWEEPS)
            or self.cut(best, self.starts(best, _EFFORT), deadline)
            or self.cut(best, self._shaken(best, binding, deadline), deadline)
        )

    def _shaken(self, solution: Solution, binding: Floats, deadline: Deadline) -> Floats:
        """Peaks of slightly different fills. The binding scenarios are level, which gives search no lead."""
        (kinks, fills), peaks = self.problem.exposure(solution.fills), []
        for _ in range(_SHAKES):
            shaken = fills * (1 + _SHAKE * self._random.standard_normal(len(fills)))
            starts = binding[self._random.integers(len(binding), size=min(self._breadth // 3, len(binding)))]
            peaks.append(local_search(kinks, shaken, solution.offset, starts, deadline, _QUICK_SWEEPS)[0])
        return np.vstack(peaks)

    def cut(self, solution: Solution, starts: Floats, deadline: Deadline, sweeps: int = 20) -> bool:
        """Search from `starts`, and give the master any loss that it doesn't yet know of."""
        kinks, fills = self.problem.exposure(solution.fills)
        peaks, excess = local_search(kinks, fills, solution.offset, starts, deadline, sweeps)
        return self._add_losing(solution, peaks, excess)

    def _add_losing(self, solution: Solution, peaks: Floats, excess: Floats) -> bool:
        losing = np.flatnonzero(excess > 2 * TOLERANCE + 1e-13 * solution.fills.sum())
        if not len(losing):
            return False
        fingerprint = np.sqrt(np.arange(2, peaks.shape[1] + 2))
        known = set((self.master.points @ fingerprint).round(11).tolist())
        losing = losing[np.argsort(-excess[losing])]
        marked = dict(zip((peaks[losing] @ fingerprint).round(11).tolist(), losing.tolist(), strict=True))
        fresh = peaks[[index for mark, index in marked.items() if mark not in known][:_ROWS_A_ROUND]]
        if len(fresh):
            self.master.add(fresh)
            self.remember(fresh)
        return len(fresh) > 0

    def remember(self, points: Floats) -> None:
        self.pool = np.vstack([points, self.pool[: _POOL_ENTRIES // points.shape[1]]])

    def starts(self, solution: Solution, effort: int) -> Floats:
        """The known scenarios nearest to a loss, crosses of the binding ones, and some at random."""
        count, random = self._breadth * effort // 3, self._random
        nearest = self.pool[np.argsort(-self._excess(solution, self.pool))[:count]]
        if effort == 1:
            return nearest
        size = self.pool.shape[1]
        parents = nearest[random.integers(len(nearest), size=(2, count))]
        crossed = np.where(random.random((count, size)) < 0.5, parents[0], parents[1]) + 1e-9
        starts = np.vstack([nearest, crossed, random.exponential(size=(count // 2, size))])
        return np.asarray(starts / starts.sum(axis=1, keepdims=True))

    def _excess(self, solution: Solution, points: Floats) -> Floats:
        kinks, fills = self.problem.exposure(solution.fills)
        heights = points @ kinks.T
        owed: Floats = np.maximum(heights, 0, out=heights) @ fills
        return owed - solution.offset * points[:, -1]

    def _nudged(self, growth: Floats, optimum: Solution, deadline: Deadline) -> Duals:
        """Of the duals that are optimal, those that leave the least to the columns that `growth` marks."""
        problem, master = self.problem, self.master
        master.capacities = problem.workable * (1 + NUDGE * growth)
        try:
            solution = master.solve(deadline)
            for _ in range(_NUDGE_ROUNDS):
                if not self.cut(solution, self.starts(solution, 1), deadline):
                    break
                solution = master.solve(deadline)
        finally:
            master.capacities = problem.workable
        slack = 1e-11 * problem.money * (1 + optimum.fills.sum())
        still_optimal = problem.bound(solution.duals) <= problem.bound(optimum.duals) + slack
        return solution.duals if still_optimal else optimum.duals

    def extreme_duals(self, optimum: Solution, deadline: Deadline) -> tuple[Duals, Duals]:
        """The prices that buyers like least, and those that sellers do."""
        buys = (self.problem.signs > 0).astype(float)
        return self._nudged(buys, optimum, deadline), self._nudged(1 - buys, optimum, deadline)
