"""The best match in fractional fills: the most surplus, then the most volume, then the oldest orders."""

from collections.abc import Sequence

from msgspec import Struct

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.single.lp.matching import OFFSET, Level, MatchingLp
from combex.market.order import Order

_VOLUME_BONUS = 1e-6  # Far above the LP's tolerance. Any surplus that it costs is won back.
_AGE_BONUS = 1e-6  # Against 1 for volume, so age only breaks ties in volume.
_NOISE_LOTS = 1e-4  # Above the solver's noise, and far below a lot.
_TIE = 3e-10  # Above the dual tolerance, and under a tick.
_FLOAT_NOISE = 4e-15  # Some twenty roundoffs of the largest dual.
_SURPLUS_NOISE = 1e-13  # Some hundreds of roundoffs of the gross cash.


class Optimum(Struct):
    surplus: float
    lots: dict[Level, float]
    reduced_costs: list[float]
    """By column of the LP: what one more unit would gain at the dual prices."""


def find_optimum(matching: MatchingLp, orders: Sequence[Order], deadline: Deadline) -> Optimum:
    """Most auctions trade nothing, which one solve shows: not even a bonus on volume brings a fill."""
    matching.set_bonus(_VOLUME_BONUS)
    primal = matching.optimise(deadline=deadline)
    lots = _lots(matching, primal)
    reduced_costs = matching.lp.getRedcost()
    if max(lots.values(), default=0.0) < _NOISE_LOTS:
        return Optimum(0.0, {}, reduced_costs)
    only_optimum = sum(-_TIE < cost < _TIE for cost in reduced_costs) <= len(matching.kinks) + 1
    matching.set_bonus(0.0)
    best = matching.optimise(dual=False, deadline=deadline)
    surplus, reduced_costs = matching.lp.getObjVal() * matching.unit, matching.lp.getRedcost()
    if not (only_optimum and _as_good(matching, primal, best)):
        tie = _TIE + _FLOAT_NOISE * max(map(abs, matching.lp.getDual()))
        primal = _break_ties(matching, orders, best, [abs(cost) <= tie for cost in reduced_costs], deadline)
        lots = _lots(matching, primal if _as_good(matching, primal, best) else best)
    return Optimum(surplus, lots, reduced_costs)


def _as_good(matching: MatchingLp, primal: Sequence[float], best: Sequence[float]) -> bool:
    """Whether `primal` gives up no surplus beyond the noise of floats."""
    lost = gross = 0.0
    for column in {OFFSET, *matching.used(primal), *matching.used(best)}:
        gain = matching.objective[column]
        lost += gain * (best[column] - primal[column])
        gross += abs(gain * best[column]) + abs(gain * primal[column])
    return lost <= _SURPLUS_NOISE * gross


def _lots(matching: MatchingLp, primal: Sequence[float]) -> dict[Level, float]:
    lots = ((column, primal[column] / matching.lot) for column in matching.used(primal))
    return {matching.levels[column]: count for column, count in lots if count > 0}


def _break_ties(
    matching: MatchingLp,
    orders: Sequence[Order],
    best: Sequence[float],
    tied: Sequence[bool],
    deadline: Deadline,
) -> list[float]:
    """Hold each column whose change would cost surplus, and let the others seek volume."""
    lp = matching.lp
    basis = lp.getBase()
    held = [column for column, free in enumerate(tied) if not free]
    for column in held:
        lp.chgBound(column, best[column], best[column])
    for seniority, order in enumerate(reversed(orders)):
        if tied[column := matching.columns[order.contract.id, order.side, order.price]]:
            lp.chgObj(column, 1 + _AGE_BONUS * seniority / len(orders))
    lp.chgObj(OFFSET, 0.0)
    try:
        primal = matching.optimise(dual=False, deadline=deadline)
    except (OutOfTime, SolverFailed):
        primal = list(best)  # Still a best match, if not the one with the most volume.
    for column in held:
        lp.chgBound(column, *matching.bounds[column])
    for column in (OFFSET, *matching.used(tied)):
        lp.chgObj(column, matching.objective[column])
    lp.setBase(*basis)
    return primal
