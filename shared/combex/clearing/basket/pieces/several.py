"""A market too large for one proof, cleared in pieces: draft them, share the asks out, and prove each."""

from contextlib import suppress

import numpy as np

from combex.certificate.format import MAX_BYTES
from combex.clearing.arrays import Floats
from combex.clearing.basket.master.cutting_planes import CuttingPlanes, WarmStart
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.pieces.piece import Piece, margins
from combex.clearing.basket.pieces.sharing import Draft, share_out
from combex.clearing.basket.pieces.total import Total
from combex.clearing.basket.proof.branching import Budget
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.deadline import Deadline, OutOfTime

_RENTS = (0.97, 0.97, 0.0)
"""For each draft, the part of a cheap ask's margin that it pays for using that ask. With no rent it would use
up, for the smallest gain, the cover that later ones need. A fourth slows the sharing more than it adds."""
_DRAFTING, _SHARING, _PROOF, _LARGE_PROOF = 0.4, 0.22, 0.06, 0.35  # Shares of the time left. Empirical.
_DRAFT_BYTES, _LARGE_BYTES = MAX_BYTES / 5, 0.8 * MAX_BYTES  # Forecasts fall short, and sharing adds legs.
_MOST_DRAFTS = 6  # Their certificates then fill most of the limit.
_PIECE_PROOFS, _PIECE_DRAFTS = 1.8, 1.4  # A piece takes so many times its budget, or its draft. Empirical.
_DOMINANT = 0.75  # Of the surplus. If one piece has less, no single larger one beats them all. Empirical.
_RETRYING = 0.25  # Of the spare time. Empirical.
_WORTHWHILE = 1e-3  # Of the surplus. A draft that adds less is not worth its proof.


def clear_in_pieces(planes: CuttingPlanes, prover: Prover, incumbent: Incumbent, deadline: Deadline) -> None:
    """`planes` has the whole market's scenarios, and `incumbent` its duals."""
    planner = _Planner(planes, prover, incumbent, deadline)
    problem, drafts = planes.problem, planner.plan()
    total = Total(prover, incumbent, deadline)
    piece = None
    for done, draft in enumerate(drafts, 1):
        own = CuttingPlanes(rest := total.rest(), draft.start)
        promised = sum(later.fills for later in drafts[done:]) * problem.money / rest.money
        allowed = (rest.signs < 0) | (draft.fills > 0)
        own.master.capacities = np.clip(rest.capacities - promised, 0, rest.workable) * allowed
        piece = total.piece(own, sharers := 1 + len(drafts) - done, whole=False)
        total.add(piece, piece.clear(total.deadline, planner.spare(sharers).remaining))
    if piece is None:
        piece = total.piece(CuttingPlanes(problem, planes.warm_start()))
        total.add(piece, piece.clear(total.deadline))
    total.add_rest(piece)


class _Planner:
    """Chooses which bids go together, and how much of each order a piece may use."""

    def __init__(
        self, planes: CuttingPlanes, prover: Prover, incumbent: Incumbent, deadline: Deadline
    ) -> None:
        self._problem, self._start = planes.problem, planes.warm_start()
        self._prover, self._incumbent, self._deadline = prover, incumbent, deadline
        self._budget = Budget(_PROOF * deadline.left(), _DRAFT_BYTES)
        self._piece_seconds = _PIECE_PROOFS * self._budget.seconds

    def plan(self) -> list[Draft]:
        """Empty where the market does not divide. Sharing that ends in time leaves time to try more."""
        drafts = self._first_drafts()
        if len(drafts) < 2:
            return []
        drafts, rents = share_out(self._problem, drafts, self._deadline.share(_SHARING))
        if rents is not None:
            with suppress(OutOfTime):
                if self._surplus(drafts[:1]) > _DOMINANT * self._surplus(drafts):
                    large = self._large_draft(self.spare(len(drafts)))
                    if self._surplus([large]) > self._surplus(drafts):
                        return [large]
                while rents is not None:
                    # A further draft pays what the orders are worth to the pieces so far.
                    # It leaves time for its own proof, and for one to start again.
                    spare = self.spare(2 + len(kept := drafts[: _MOST_DRAFTS - 1]))
                    more = self._draft(rents, self._problem.workable, self._start, self._budget, spare)
                    better, rents = share_out(self._problem, [*kept, more], spare)
                    if rents is None or self._surplus(better) <= (1 + _WORTHWHILE) * self._surplus(drafts):
                        break
                    drafts = better
        return drafts

    def spare(self, pieces: int) -> Deadline:
        """The time that proving so many would leave."""
        return Deadline(self._deadline.left() - pieces * self._piece_seconds)

    def _first_drafts(self) -> list[Draft]:
        """Each takes the best of what those before it leave."""
        problem, start, drafts = self._problem, self._start, []
        left, limit = problem.workable, self._deadline.share(_DRAFTING)
        with suppress(OutOfTime):
            for rent in _RENTS:
                rents = rent * margins(self._incumbent) * (problem.signs < 0)
                draft = self._draft(rents, left, start, self._budget, limit)
                left, start = np.maximum(left - draft.fills, 0), draft.start
                if draft.fills.any():
                    drafts.append(draft)
        # Forecasts assume one machine's speed. The time that drafts took shows this one's.
        self._piece_seconds = max(self._piece_seconds, _PIECE_DRAFTS * limit.elapsed / len(_RENTS))
        return drafts

    def _large_draft(self, limit: Deadline) -> Draft:
        """One piece with all the certificate. Thinning is greedy, so the best bids get a second try."""
        problem, budget = self._problem, Budget(_LARGE_PROOF * self._deadline.left(), _LARGE_BYTES)
        best, pause = self._draft(0.0, problem.workable, self._start, budget, limit), limit.share(_RETRYING)
        worth = margins(self._incumbent) * problem.workable * (problem.signs > 0) * (best.fills == 0)
        with suppress(OutOfTime):
            for bid in np.argsort(-worth)[: np.count_nonzero(worth)]:
                allowed = (problem.signs < 0) | (best.fills > 0)
                allowed[bid] = True
                trial = self._draft(0.0, problem.workable * allowed, best.start, budget, pause)
                best = max(best, trial, key=lambda draft: draft.surplus(problem))
        return best

    def _draft(
        self, rents: Floats | float, capacities: Floats, start: WarmStart, budget: Budget, limit: Deadline
    ) -> Draft:
        planes = CuttingPlanes(self._problem.charging(rents), start)
        planes.master.capacities = capacities
        piece = Piece(planes, self._prover, self._incumbent, budget, whole=False)
        piece.draft(limit, self._deadline)
        solution = piece.solution
        return Draft(solution.fills, solution.offset, planes.warm_start(), solution.duals.points)

    def _surplus(self, drafts: list[Draft]) -> float:
        return sum(draft.surplus(self._problem) for draft in drafts)
