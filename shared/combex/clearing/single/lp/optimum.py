"""The best match in fractional fills: the most surplus, then the most volume, then the oldest orders."""

from collections.abc import Sequence

from msgspec import Struct

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.single.lp.matching import OFFSET, Level, MatchingLp
from combex.market.order import Order

_VOLUME_BONUS = 1e-6
_AGE_BONUS = 1e-6
_NOISE_LOTS = 1e-4
_TIE = 3e-10
_FLOAT_NOISE = 4e-15
_SURPLUS_NOISE = 1e-13


class Optimum(Struct):
    surplus: float
    lots: dict[Level, float]
    reduced_costs: list[float]
    """By column of the chain: what one more unit would gain at the dual prices."""


def find_optimum(chain: MatchingLp, orders: Sequence[Order], deadline: Deadline) -> Optimum:
    """Most auctions trade nothing, which one solve shows: not even a bonus on volume brings a fill."""
    chain.set_bonus(_VOLUME_BONUS)
    values = chain.optimise(deadline=deadline)
    lots = _lots(chain, values)
    costs = chain.lp.getRedcost()
    if max(lots.values(), default=0.0) < _NOISE_LOTS:
        return Optimum(0.0, {}, costs)
    only_optimum = sum(-_TIE < cost < _TIE for cost in costs) <= len(chain.kinks) + 1
    chain.set_bonus(0.0)
    best = chain.optimise(dual=False, deadline=deadline)
    surplus, costs = chain.lp.getObjVal() * chain.unit, chain.lp.getRedcost()
    if not (only_optimum and _as_good(chain, values, best)):
        tie = _TIE + _FLOAT_NOISE * max(map(abs, chain.lp.getDual()))
        values = _break_ties(chain, orders, best, [abs(cost) <= tie for cost in costs], deadline)
        lots = _lots(chain, values if _as_good(chain, values, best) else best)
    return Optimum(surplus, lots, costs)


def _as_good(chain: MatchingLp, values: Sequence[float], best: Sequence[float]) -> bool:
    """Whether `values` give up no surplus beyond the noise of floats."""
    lost = gross = 0.0
    for column in {OFFSET, *chain.used(values), *chain.used(best)}:
        gain = chain.gains[column]
        lost += gain * (best[column] - values[column])
        gross += abs(gain * best[column]) + abs(gain * values[column])
    return lost <= _SURPLUS_NOISE * gross


def _lots(chain: MatchingLp, values: Sequence[float]) -> dict[Level, float]:
    lots = ((column, values[column] / chain.lot) for column in chain.used(values))
    return {chain.levels[column]: count for column, count in lots if count > 0}


def _break_ties(
    chain: MatchingLp,
    orders: Sequence[Order],
    best: Sequence[float],
    tied: Sequence[bool],
    deadline: Deadline,
) -> list[float]:
    """Hold each column whose change would cost surplus, and let the others seek volume."""
    lp = chain.lp
    basis = lp.getBase()
    held = [column for column, free in enumerate(tied) if not free]
    for column in held:
        lp.chgBound(column, best[column], best[column])
    for seniority, order in enumerate(reversed(orders)):
        if tied[column := chain.columns[order.contract.id, order.side, order.price]]:
            lp.chgObj(column, 1 + _AGE_BONUS * seniority / len(orders))
    lp.chgObj(OFFSET, 0.0)
    try:
        values = chain.optimise(dual=False, deadline=deadline)
    except (OutOfTime, SolverFailed):
        values = list(best)  # Still a best match, if not the one with the most volume.
    for column in held:
        lp.chgBound(column, *chain.bounds[column])
    for column in (OFFSET, *chain.used(tied)):
        lp.chgObj(column, chain.gains[column])
    lp.setBase(*basis)
    return values
