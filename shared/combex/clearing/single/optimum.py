"""The best match in fractional fills: the most surplus, then the most volume, then the oldest orders."""

from collections.abc import Sequence

from msgspec import Struct

from combex.clearing.single.chain import OFFSET, Chain, Level
from combex.market.order import Order

_VOLUME_BONUS = 1e-6
_AGE_BONUS = 1e-6
_NOISE_LOTS = 1e-4
_TIE = 3e-10
_FLOAT_NOISE = 4e-15


class Optimum(Struct):
    surplus: float
    lots: dict[Level, float]
    reduced_costs: list[float]
    """By column of the chain: what one more unit would gain at the dual prices."""


def find_optimum(chain: Chain, orders: Sequence[Order], deadline: float) -> Optimum:
    """Most auctions trade nothing, which one solve shows: not even a bonus on volume brings a fill."""
    chain.set_bonus(_VOLUME_BONUS)
    values = chain.optimise(deadline=deadline)
    lots = _lots(chain, values)
    costs = chain.lp.getRedcost()
    if not lots:
        return Optimum(0.0, lots, costs)
    only_optimum = sum(-_TIE < cost < _TIE for cost in costs) <= len(chain.kinks) + 1
    chain.set_bonus(0.0)
    best = chain.optimise(dual=False, deadline=deadline)
    surplus, costs = chain.lp.getObjVal() * chain.unit, chain.lp.getRedcost()
    tie = _TIE + _FLOAT_NOISE * max(map(abs, chain.lp.getDual()))
    moved = (cost for cost, a, b in zip(costs, values, best, strict=True) if a != b)
    if not only_optimum or any(abs(cost) > tie for cost in moved):
        tied = [abs(cost) <= tie for cost in costs]
        lots = _lots(chain, _break_ties(chain, orders, best, tied, deadline))
    return Optimum(surplus, lots, costs)


def _lots(chain: Chain, values: Sequence[float]) -> dict[Level, float]:
    lots = ((column, values[column] / chain.lot) for column in chain.used(values))
    return {chain.levels[column]: count for column, count in lots if count > _NOISE_LOTS}


def _break_ties(
    chain: Chain, orders: Sequence[Order], best: Sequence[float], tied: Sequence[bool], deadline: float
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
    values = chain.optimise(dual=False, deadline=deadline)
    for column in held:
        lp.chgBound(column, *chain.bounds[column])
    for column in (OFFSET, *chain.used(tied)):
        lp.chgObj(column, chain.gains[column])
    lp.setBase(*basis)
    return values
