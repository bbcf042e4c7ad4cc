"""One auction of mechanism M.2: the best match that can be proven safe in the time given."""

from collections.abc import Sequence
from contextlib import suppress

from combex.clearing.basket.cover.cover import clear_by_cover, suits_cover
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.master.program import FEES
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.problem import Duals
from combex.clearing.basket.pairs import offer_best_pair
from combex.clearing.basket.piece import Piece, PiecePlan
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.basket.whole_lots import WholeLots, wastes_lots
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed

_MOST_SEARCHED_ASSETS = 64  # Beyond this, search is too slow to add to the cover. Empirical.
_COVER_SHARE = 0.6  # Empirical.
_SEEDS = 300  # Of the cover's scenarios. More would slow the first master.
_TRIES = (  # They are empirical.
    (PiecePlan(0.115, rent=0.95), PiecePlan(0.18, rent=0.85), *[PiecePlan(0.25)] * 6),
    (PiecePlan(0.35), *[PiecePlan(0.25)] * 7),
)
"""The first try spreads the match over several pieces. With time to spare, the second risks a long proof."""
_SECOND_TRY_BEFORE = 0.6  # Any later, a long proof would have too little time. Empirical.
_WORTHWHILE = 5e-3  # A piece that adds a smaller share of the surplus is the last. Empirical.


def run_auction(
    planes: CuttingPlanes, prover: Prover, whole_lots: WholeLots, incumbent: Incumbent, deadline: Deadline
) -> None:
    """Improve `incumbent` until it is optimal, or nothing more can be proven, or time is up."""
    try:
        if suits_cover(incumbent.problem):
            if len(incumbent.problem.assets) > _MOST_SEARCHED_ASSETS:
                clear_by_cover(incumbent, deadline)
                return
            with suppress(OutOfTime, SolverFailed):
                clear_by_cover(incumbent, deadline.share(_COVER_SHARE))
            planes.master.add(incumbent.duals.points[:_SEEDS])
        late = deadline.share(_SECOND_TRY_BEFORE)
        for plans in _TRIES:
            if not (incumbent.optimal or incumbent.relaxation_solved or late.is_up):
                planes.adopt(incumbent.problem)
                _clear_by_scenarios(planes, prover, whole_lots, incumbent, plans, deadline)
    except OutOfTime:
        pass
    except SolverFailed:
        if incumbent.proven is None:
            raise
    finally:
        if not incumbent.extremes:
            offer_best_pair(incumbent)


def _clear_by_scenarios(
    planes: CuttingPlanes,
    prover: Prover,
    whole_lots: WholeLots,
    incumbent: Incumbent,
    plans: Sequence[PiecePlan],
    deadline: Deadline,
) -> None:
    """Clear one provable piece, then another from what that leaves. A sum of safe matches is safe."""
    piece = Piece(planes, prover, incumbent, plans[0])
    total, solution = piece.clear(deadline)
    incumbent.offer(total, piece.gains)
    for fee in FEES:
        if total.surplus > incumbent.surplus:
            charged = CuttingPlanes(planes.problem.charging(fee), planes.warm_start())
            charged.master.capacities = planes.master.capacities
            total, _ = Piece(charged, prover, incumbent, plans[0], piece.gains).clear(deadline)
            incumbent.offer(total, piece.gains)
    if piece.whole:
        _finish(planes, prover, whole_lots, solution, incumbent, deadline)
        total = incumbent.proven or total
    for plan in plans[1:]:
        if piece.whole and not planes.problem.overlooks(solution.duals):
            return
        planes = CuttingPlanes(incumbent.problem.without(total.position.lots), planes.warm_start())
        piece = Piece(planes, prover, incumbent, plan, piece.gains)
        more, solution = piece.clear(deadline)
        if more.position.lots and more.surplus >= 0:
            total += more
            incumbent.offer(total, incumbent.problem.reduced_costs(incumbent.duals))
        if not (incumbent.optimal or plan.rent or float(more.surplus) > _WORTHWHILE * float(total.surplus)):
            return


def _finish(
    planes: CuttingPlanes,
    prover: Prover,
    whole_lots: WholeLots,
    best: Solution,
    incumbent: Incumbent,
    deadline: Deadline,
) -> None:
    """The LP's optimum is proven. What is left is to make the most of coarse lots, and to price it fairly."""
    incumbent.close(best.duals)
    incumbent.relaxation_solved = True
    coarse = wastes_lots(planes.problem, best.fills, incumbent)
    incumbent.optimal = not coarse or whole_lots.clear(planes, prover, best, incumbent, deadline)
    extremes: tuple[Duals, ...] = (best.duals,)
    if incumbent.proven is not None:
        extremes = planes.extreme_duals(best, deadline)
        incumbent.close(Duals.mix(*extremes))
        incumbent.offer(incumbent.proven, planes.problem.reduced_costs(incumbent.duals))
    if not coarse and not planes.problem.overlooks(best.duals):
        incumbent.extremes = extremes
