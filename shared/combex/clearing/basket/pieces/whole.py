"""The optimum of the whole market, in one proof."""

from combex.certificate.format import MAX_BYTES
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.problem import Duals
from combex.clearing.basket.pieces.piece import Piece
from combex.clearing.basket.pieces.total import Total
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.basket.whole_lots import WholeLots, wastes_lots
from combex.clearing.deadline import Deadline

_FIRST_LOOK, _HURRY, _PROOF, _PATIENCE = 0.1, 0.3, 0.42, 0.7  # Shares of the time left. Empirical.


def clear_whole(
    planes: CuttingPlanes, prover: Prover, whole_lots: WholeLots, incumbent: Incumbent, deadline: Deadline
) -> None:
    """Where a proof would not fit, it leaves only a bound, and its scenarios in `planes`."""
    piece = Piece(planes, prover, incumbent, ProofBudget(_PROOF * deadline.left(), MAX_BYTES))
    hurry, patience = deadline.share(_HURRY), deadline.share(_PATIENCE)
    if proven := piece.attempt(deadline.share(_FIRST_LOOK), hurry, patience, deadline):
        total = Total(prover, incumbent, deadline)
        total.add(piece, proven)
        if piece.whole:
            _finish(planes, prover, whole_lots, piece.solution, incumbent, deadline)
            total.proven = incumbent.proven or total.proven
        total.add_rest(piece)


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
