"""Benders' decomposition: given the ratios and shifts, each asset's hedge is a small LP of its own."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.hedge.master import HedgeMaster
from combex.clearing.deadline import Deadline, OutOfTime

_SLACK, _NOISE = 2e-9, 1e-11  # Twice the LP's tolerance, and a share of a cost that roundoff can reach.
_MOST_ROUNDS = 400  # Several times what sixteen cells take. It only ends a stall.


class HedgePlan(NamedTuple):
    """The master's variables, with the true cost of each hedge."""

    point: Floats
    value: float


def optimise(master: HedgeMaster, deadline: Deadline, cutoff: float = -np.inf) -> HedgePlan | None:
    """The best plan, or the best so far when time is up. None where none is worth more than `cutoff`."""
    best = None
    with suppress(OutOfTime):
        for _ in range(_MOST_ROUNDS):
            point = master.solve(deadline)
            if point is None or master.objective @ point <= cutoff:
                return None
            slopes = master.stock.weights.T @ point[master.ratios].T
            hedges = zip(master.stock.assets, slopes, point[master.shifts], strict=True)
            costs, cuts = zip(*(chain.price(*hedge) for chain, *hedge in hedges), strict=True)
            short = np.flatnonzero(costs - point[master.costs] > _SLACK + _NOISE * np.abs(costs)).tolist()
            point[master.costs] = costs
            plan = HedgePlan(point, float(master.objective @ point))
            if not short:
                return plan
            best = plan if plan.value > (best.value if best else cutoff) else best
            master.add([(asset, cuts[asset]) for asset in short])
    return best
