"""One auction of mechanism M.2: the best match that can be proven safe in the time given."""

from collections.abc import Sequence
from contextlib import suppress

from combex.clearing.basket.hedge.cover import clear_by_cover, suits_cover
from combex.clearing.basket.master.cutting_planes import Generator
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.master.program import FEES
from combex.clearing.basket.model.incumbent import Outcome
from combex.clearing.basket.model.problem import Duals
from combex.clearing.basket.piece import Piece, Turn
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.basket.whole_lots import clear_in_whole_lots, wastes_lots
from combex.clearing.deadline import Clock, OutOfTime
from combex.clearing.failure import SolverFailed

_MOST_SEARCHED_ASSETS = 64
_COVER_SHARE = 0.6
_SEEDS = 300
_TRIES = (
    (Turn(0.115, rent=0.95), Turn(0.18, rent=0.85), *[Turn(0.25)] * 6),
    (Turn(0.35), *[Turn(0.25)] * 7),
)
"""The first try spreads the match over several pieces. With time to spare, the second risks a long proof."""
_SECOND_TRY_BEFORE = 0.6
_WORTHWHILE = 5e-3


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
        late = clock.share(_SECOND_TRY_BEFORE)
        for turns in _TRIES:
            if not outcome.optimal and not late.is_up:
                generator.adopt(outcome.problem)
                _clear_by_scenarios(generator, prover, outcome, turns, clock)
    except OutOfTime:
        pass
    except SolverFailed:
        if outcome.proven is None:
            raise


def _clear_by_scenarios(
    generator: Generator, prover: Prover, outcome: Outcome, turns: Sequence[Turn], clock: Clock
) -> None:
    """Clear one provable piece, then another from what that leaves. A sum of safe matches is safe."""
    piece = Piece(generator, prover, outcome, turns[0])
    total, solution = piece.clear(clock)
    outcome.offer(total, piece.gains)
    for fee in FEES:
        if total.surplus > outcome.surplus:
            charged = Generator(generator.problem.charging(fee), generator.memory())
            charged.master.capacities = generator.master.capacities
            total, _ = Piece(charged, prover, outcome, turns[0], piece.gains).clear(clock)
            outcome.offer(total, piece.gains)
    if piece.whole:
        _finish(generator, prover, solution, outcome, clock)
        total = outcome.proven or total
    for turn in turns[1:]:
        if piece.whole and not generator.problem.overlooks(solution.duals):
            return
        generator = Generator(outcome.problem.without(total.position.lots), generator.memory())
        piece = Piece(generator, prover, outcome, turn, piece.gains)
        more, solution = piece.clear(clock)
        if more.position.lots and more.surplus >= 0:
            total += more
            outcome.offer(total, outcome.problem.gains(outcome.duals))
        if not (outcome.optimal or turn.rent or float(more.surplus) > _WORTHWHILE * float(total.surplus)):
            return


def _finish(generator: Generator, prover: Prover, best: Solution, outcome: Outcome, clock: Clock) -> None:
    """The LP's optimum is proven. What is left is to make the most of coarse lots, and to price it fairly."""
    outcome.close(best.duals)
    coarse = wastes_lots(generator.problem, best.fills, outcome)
    outcome.optimal = not coarse or clear_in_whole_lots(generator, prover, best, outcome, clock.share(0.95))
    extremes: tuple[Duals, ...] = (best.duals,)
    if outcome.proven is not None:
        extremes = generator.extreme_duals(best, clock)
        outcome.close(Duals.mix(*extremes))
        outcome.offer(outcome.proven, generator.problem.gains(outcome.duals))
    if not coarse and not generator.problem.overlooks(best.duals):
        outcome.extremes = extremes
