"""Ways to bring a plan to whole lots. Each gives a safe match or none, and the caller keeps the best."""

import math
from collections.abc import Iterator

import numpy as np

from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.hedge.assets import WHOLE_LOT, WholeCover
from combex.clearing.basket.hedge.benders import HedgePlan, optimise
from combex.clearing.basket.hedge.master import HedgeMaster
from combex.clearing.basket.hedge.position import Hedged, round_plan
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import SNAP_LOTS
from combex.market.terms import OffsetRule

_MARGINS = (1e-9, 1e-7, 1e-5)  # Shares of the sales to hold back, from a solver's noise up.
_MOST_BRANCHES = 12  # Each takes two solves. What is still a fraction after them is rounded safely.
_MOST_MOVES = 4  # On the Dow chains, more gain next to nothing.
_SMALL_LOSS = 5e-4  # Of what the hedges cost: well under the spread of any chain.
_LARGE_LOSS = 20  # Times that. It is then worth two more solves, and could cost a marketable order its fill.
_SAME = 1e-6  # Of slopes and of prices: above the LP's noise.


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

    So the asset that loses most is held at what its lots do cover, or at a strike to either side, and the
    others take up the difference.
    """
    assets, fills = master.stock.assets, np.concatenate(master.fills)
    slopes = master.stock.weights.T @ plan.point[master.ratios].T
    small, free = _SMALL_LOSS * float(np.abs(plan.point[master.costs]).sum()), np.ones(len(assets))

    def covers(plan: HedgePlan) -> list[WholeCover]:
        hedges = zip(assets, slopes, plan.point[master.shifts], strict=True)
        return [chain.cover(*hedge) for chain, *hedge in hedges]

    def worth(plan: HedgePlan) -> float:
        return plan.value - sum(cover.loss for cover in covers(plan))

    def hold(variables: Ints, values: Floats) -> None:
        for variable, value in zip(variables.tolist(), values.tolist(), strict=True):
            master.limit(variable, value, value)

    best, best_worth, fixed = plan, worth(plan), np.append(master.ratios, fills)
    with master.trial():
        hold(fixed, plan.point[fixed])
        for _ in range(_MOST_MOVES):
            found = covers(plan)
            losses = free * [cover.loss for cover in found]
            if losses[asset := int(losses.argmax())] <= small or deadline.is_up:
                break
            own, moved, free[asset] = master.shifts[asset], [], 0
            tried = [found[asset].shifts]
            if losses[asset] > _LARGE_LOSS * small:
                tried += _beside(assets[asset].knots, slopes[asset], plan.point[own])
            for shifts in tried:
                hold(own, shifts)
                if each := optimise(master, deadline, best_worth + small):
                    moved.append((worth(each), each))
            if not moved:
                break
            value, plan = max(moved, key=lambda each: each[0])
            hold(own, plan.point[own])
            if value > best_worth:
                best, best_worth = plan, value
    return best


def _beside(knots: Floats, slopes: Floats, shifts: Floats) -> list[Floats]:
    """The shifts that slide a hedge along the prices, until it bends at the strike below or the one above."""
    flat, steep = np.lexsort((shifts, slopes))[0], np.lexsort((shifts, -slopes))[0]
    if slopes[steep] - slopes[flat] < _SAME:
        return []
    moves = knots - (shifts[steep] - shifts[flat]) / (slopes[steep] - slopes[flat])
    nearest = [*moves[moves < -_SAME][-1:], *moves[moves > _SAME][:1]]
    return [shifts + (slopes - slopes[0]) * move for move in nearest]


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
