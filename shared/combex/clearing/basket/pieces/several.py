"""A market too large for one proof, cleared in pieces.

The first is proven at once, so that the auction holds a good match early. The time that it takes shows
whether to draft all the pieces, share the asks out and prove each, or only to add more in the same way.
"""

from contextlib import suppress

import numpy as np

from combex.certificate.format import MAX_BYTES
from combex.clearing.arrays import Floats
from combex.clearing.basket.master.cutting_planes import CuttingPlanes, WarmStart
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.pieces.piece import Piece, margins
from combex.clearing.basket.pieces.sharing import DraftPiece, share_out
from combex.clearing.basket.pieces.total import Total
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.deadline import Deadline, OutOfTime

_RENTS = (0.97, 0.97, 0.0)
"""For each draft, the part of a cheap ask's margin that it pays for using that ask. With no rent it would use
up, for the smallest gain, the cover that later ones need. A fourth slows the sharing more than it adds."""
_DRAFTING, _SHARING, _PROOF, _LARGE_PROOF = 0.4, 0.22, 0.06, 0.35  # Shares of the time left. Empirical.
_DRAFT_BYTES, _LARGE_BYTES = MAX_BYTES / 5, 0.8 * MAX_BYTES  # Forecasts fall short, and sharing adds legs.
_GREEDY_DRAFT = 0.22  # Of the time left. Where a draft needs more, its proof would not finish. Empirical.
_SMALL = 9  # Options sold. Their proof then takes less time than the search for them.
_MOST_DRAFTS = 6  # Their certificates then fill most of the limit.
_AGAIN = 0.65  # Of the first piece's time: what a piece takes once its bids are known. Empirical.
_PLAN_PIECES = 5  # A plan takes as long as so many of those: three to prove, two to draft and share.
_DOMINANT = 0.75  # Of the surplus. If one piece has less, no single larger one beats them all. Empirical.
_RETRYING = 0.25  # Of the spare time. Empirical.
_WORTHWHILE = 1e-3  # Of the surplus. A draft that adds less is not worth its proof.


def clear_in_pieces(planes: CuttingPlanes, prover: Prover, incumbent: Incumbent, deadline: Deadline) -> None:
    """`planes` has the whole market's scenarios, and `incumbent` its duals."""
    planner, total = _Planner(planes, prover, incumbent, deadline), Total(prover, incumbent, deadline)
    piece = planner.add_greedily(total, 0, planes.warm_start())
    if planner.spare(_PLAN_PIECES).is_up:
        for done in range(1, len(_RENTS)):
            piece = planner.add_greedily(total, done, piece.planes.warm_start())
    else:
        planned = Total(prover, incumbent, deadline)
        last = _prove(planner.plan(piece), planes, planned, planner)
        if planned.proven.surplus >= total.proven.surplus:
            piece, total = last, planned
    total.add_rest(piece)


def _prove(drafts: list[DraftPiece], planes: CuttingPlanes, total: Total, planner: "_Planner") -> Piece:
    """Add each to `total`, and return the last. With none, one piece has all the time."""
    problem, piece = planes.problem, None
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
    return piece


class _Planner:
    """Chooses which bids go together, and how much of each order a piece may use."""

    def __init__(
        self, planes: CuttingPlanes, prover: Prover, incumbent: Incumbent, deadline: Deadline
    ) -> None:
        self._problem, self._start = planes.problem, planes.warm_start()
        self._prover, self._incumbent, self._deadline = prover, incumbent, deadline
        self._budget = ProofBudget(_PROOF * deadline.left(), _DRAFT_BYTES)
        self._piece_seconds = 0.0

    def add_greedily(self, total: Total, done: int, start: WarmStart) -> Piece:
        """Prove the best of what the `done` pieces of `total` leave, and time it.

        Mending a loss can cost a tenth of a piece, so after a quick draft a proof may start again.
        """
        limit = self._deadline.share(_GREEDY_DRAFT)
        planes = CuttingPlanes(total.rest().charging(self._rents(done)), start)
        piece = total.piece(planes, len(_RENTS) - done, whole=False)
        try:
            self._thinned(planes, self._budget, limit)
        except OutOfTime:
            piece.shrink(_SMALL, total.deadline)
        total.add(piece, piece.clear(total.deadline, limit.remaining - limit.elapsed / 2))
        # Forecasts assume one machine's speed. This shows the present one's.
        self._piece_seconds = _AGAIN * limit.elapsed
        return piece

    def plan(self, first: Piece) -> list[DraftPiece]:
        """Empty where the market does not divide. Sharing that ends in time leaves time to try more."""
        drafts = self._first_drafts(self._draft_of(first))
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

    def _rents(self, done: int) -> Floats:
        return np.asarray(_RENTS[done] * margins(self._incumbent) * (self._problem.signs < 0))

    def _first_drafts(self, first: DraftPiece) -> list[DraftPiece]:
        """Each takes the best of what those before it leave."""
        drafts, left, limit = [first], self._problem.workable, self._deadline.share(_DRAFTING)
        with suppress(OutOfTime):
            for done in range(1, len(_RENTS)):
                left = np.maximum(left - drafts[-1].fills, 0)
                drafts.append(self._draft(self._rents(done), left, drafts[-1].start, self._budget, limit))
        return [draft for draft in drafts if draft.fills.any()]

    def _large_draft(self, limit: Deadline) -> DraftPiece:
        """One piece with all the certificate. Thinning is greedy, so the best bids get a second try."""
        problem, budget = self._problem, ProofBudget(_LARGE_PROOF * self._deadline.left(), _LARGE_BYTES)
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
        self,
        rents: Floats | float,
        capacities: Floats,
        start: WarmStart,
        budget: ProofBudget,
        limit: Deadline,
    ) -> DraftPiece:
        planes = CuttingPlanes(self._problem.charging(rents), start)
        planes.master.capacities = capacities
        return self._draft_of(self._thinned(planes, budget, limit))

    def _thinned(self, planes: CuttingPlanes, budget: ProofBudget, limit: Deadline) -> Piece:
        piece = Piece(planes, self._prover, self._incumbent, budget, whole=False)
        piece.draft(limit, self._deadline)
        return piece

    def _draft_of(self, piece: Piece) -> DraftPiece:
        """In the whole market's unit of money."""
        solution, unit = piece.solution, piece.planes.problem.money / self._problem.money
        start = piece.planes.warm_start()
        return DraftPiece(unit * solution.fills, unit * solution.offset, start, solution.duals.points)

    def _surplus(self, drafts: list[DraftPiece]) -> float:
        return sum(draft.surplus(self._problem) for draft in drafts)
