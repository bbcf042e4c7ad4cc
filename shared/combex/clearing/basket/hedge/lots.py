"""Ways to bring a plan to whole lots. Each gives a safe match or none, and the caller keeps the best."""

import math
from collections.abc import Iterator

import numpy as np

from combex.clearing.arrays import Ints
from combex.clearing.basket.hedge.assets import WHOLE_LOT
from combex.clearing.basket.hedge.benders import HedgePlan, optimise
from combex.clearing.basket.hedge.master import HedgeMaster
from combex.clearing.basket.hedge.position import Hedged, round_plan
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import SNAP_LOTS
from combex.market.terms import OffsetRule

_MARGINS = (1e-9, 1e-7, 1e-5)  # Shares of the sales to hold back, from a solver's noise up.
_MOST_BRANCHES = 12  # Each takes two solves. What is still a fraction after them is rounded safely.
_MOST_MOVES = 4  # Each takes one solve. On the Dow chains, more gain next to nothing.
_SMALL_LOSS = 5e-4  # Of what the hedges cost: well under the spread of any chain.


def in_lots(master: HedgeMaster, plan: HedgePlan, cutoff: float, deadline: Deadline) -> Iterator[Hedged]:
    """`cutoff` is a value that a plan must beat to be worth rounding."""
    fills = np.concatenate(master.fills)
    if master.stock.terms.lot < WHOLE_LOT:
        yield from _safely(master, plan, deadline)
        return
    # Whole ratios suit baskets of equal weights, whose hedges are then whole too.
    seen = None
    for variables in (np.append(master.ratios, fills), fills):
        with master.trial():
            dived = _dive(master, plan, variables, cutoff, deadline)
            if dived and (seen is None or not np.allclose(dived.point, seen)):
                seen = dived.point
                yield from _safely(master, _on_strikes(master, dived, deadline), deadline)


def _dive(
    master: HedgeMaster, plan: HedgePlan, variables: Ints, cutoff: float, deadline: Deadline
) -> HedgePlan | None:
    """Take the first variable that is not whole down, or up, whichever leaves more, and go on from there."""
    for _ in range(_MOST_BRANCHES):
        lots = plan.point[variables] / master.lot
        parts = np.flatnonzero(np.abs(lots - np.rint(lots)) > SNAP_LOTS)
        if not len(parts) or deadline.is_up:
            break
        variable, floor = int(variables[parts[0]]), math.floor(lots[parts[0]])
        lower, upper, best = master.lower[variable], master.upper[variable], None
        for branch in ((lower, floor * master.lot), ((floor + 1) * master.lot, upper)):
            if branch[0] <= branch[1]:
                master.limit(variable, *branch)
                if found := optimise(master, deadline, best[0].value if best else cutoff):
                    best = found, branch
        if best is None:
            return plan if deadline.is_up else None
        plan = best[0]
        master.limit(variable, *best[1])
    return plan


def _on_strikes(master: HedgeMaster, plan: HedgePlan, deadline: Deadline) -> HedgePlan:
    """A plan may cut an asset's hedge between two strikes, and whole lots then cover more than it needs.

    So the asset that loses most is held at what its lots do cover, and the others take up the difference.
    """
    assets, fills = master.stock.assets, np.concatenate(master.fills)
    slopes = master.stock.weights.T @ plan.point[master.ratios].T
    best, best_value, free = plan, -np.inf, np.ones(len(assets))
    with master.trial():
        for variable in np.append(master.ratios, fills).tolist():
            master.limit(variable, plan.point[variable], plan.point[variable])
        for moves in range(_MOST_MOVES + 1):
            hedges = zip(assets, slopes, plan.point[master.shifts], strict=True)
            covers = [chain.cover(*hedge) for chain, *hedge in hedges]
            losses = np.array([cover.loss for cover in covers])
            if plan.value - losses.sum() > best_value:
                best, best_value = plan, plan.value - losses.sum()
            asset = int((losses * free).argmax())
            small = _SMALL_LOSS * float(np.abs(plan.point[master.costs]).sum())
            if losses[asset] * free[asset] <= small or moves == _MOST_MOVES or deadline.is_up:
                break
            free[asset] = 0
            for variable, shift in zip(
                master.shifts[asset].tolist(), covers[asset].shifts.tolist(), strict=True
            ):
                master.limit(variable, shift, shift)
            if (moved := optimise(master, deadline, best_value + small)) is None:
                break
            plan = moved
    return best


def _safely(master: HedgeMaster, plan: HedgePlan, deadline: Deadline) -> Iterator[Hedged]:
    """Where a tight slope or an offset of 0 leaves no room to round in, plan again with a margin."""
    hedged, fills = round_plan(master, plan.point), np.concatenate(master.fills)
    options = [chain.options for chain in master.stock.baskets]
    sales = fills[np.concatenate([each.signs for each in options]) > 0]
    gross = float(np.abs(np.concatenate([each.constants for each in options])) @ plan.point[fills])
    for margin in _MARGINS:
        if hedged is not None:
            break
        with master.trial():
            for sale in sales[master.lower[sales] < master.upper[sales]].tolist():
                lots = math.floor(plan.point[sale] / master.lot * (1 - margin) + SNAP_LOTS)
                master.limit(sale, 0, max(lots, 0) * master.lot)
            if master.stock.terms.offset is OffsetRule.ZERO:
                master.limit(master.offset, -margin * gross, -margin * gross)
            if (cautious := optimise(master, deadline)) is None:
                return
            hedged = round_plan(master, cautious.point)
    if hedged is not None:
        yield hedged
