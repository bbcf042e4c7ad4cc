"""One auction of mechanism M.2: the best match that can be proven safe in the time given."""

from contextlib import suppress

from combex.clearing.basket.cover.cover import clear_by_cover, suits_cover
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.pairs import offer_best_pair
from combex.clearing.basket.pieces.several import clear_in_pieces
from combex.clearing.basket.pieces.whole import clear_whole
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.basket.whole_lots import WholeLots
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed

_MOST_SEARCHED_ASSETS = 64  # Beyond this, search is too slow to add to the cover. Empirical.
_COVER_SHARE = 0.6  # Empirical.
_SEEDS = 300  # Of the cover's scenarios. More would slow the first master.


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
        if not (incumbent.optimal or incumbent.relaxation_solved):
            clear_whole(planes, prover, whole_lots, incumbent, deadline)
        if not (incumbent.optimal or incumbent.relaxation_solved):
            clear_in_pieces(planes, prover, incumbent, deadline)
    except OutOfTime:
        pass
    except SolverFailed:
        if incumbent.proven is None:
            raise
    finally:
        if not incumbent.extremes:
            offer_best_pair(incumbent)
