"""A match that is safe by construction, for markets in which whole chains stand beside many narrow baskets.

Each basket is split into options on single assets. The hedge does more for a few baskets, but its cells
multiply with their number, while this LP only adds to its columns.
"""

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.cover.certificate import CoverProof
from combex.clearing.basket.cover.split_lp import SplitLp
from combex.clearing.basket.cover.splits import Splits
from combex.clearing.basket.master.program import FEES, TOLERANCE, VOLUME_BONUS
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import SHAVES, NetPosition, Proven
from combex.clearing.basket.model.problem import NUDGE, Duals, Problem
from combex.clearing.basket.whole_lots import wastes_lots
from combex.clearing.deadline import Deadline

_FEW_ASSETS = 4  # On so few, search and proof are quick without a cover. Empirical.


def suits_cover(problem: Problem) -> bool:
    standard = int((problem.widths == 1).sum())
    return len(problem.assets) > _FEW_ASSETS and standard > len(problem.columns) / 2


def clear_by_cover(incumbent: Incumbent, deadline: Deadline) -> None:
    problem = incumbent.problem
    splits, orders = Splits(problem, deadline), len(problem.columns)
    lp = SplitLp(splits)
    lp.solve(deadline)
    reduced_costs = lp.reduced_costs[:orders]
    value = float(np.dot(splits.objective, lp.primal)) * problem.money
    incumbent.tighten(_coupled(splits, lp.masses))
    slack = 10 * TOLERANCE * problem.money * (1 + lp.primal[:orders].sum())
    for bonus in (VOLUME_BONUS, *(-fee for fee in FEES)):
        lp.change(problem.objective + bonus, problem.capacities)
        if (proven := _prove(splits, lp, deadline)) is None:
            return
        incumbent.offer(proven, reduced_costs)
        if proven.surplus <= incumbent.surplus:
            coarse = wastes_lots(problem, lp.primal[:orders], incumbent)
            incumbent.optimal = incumbent.bound <= value + slack and not coarse
            break
    if incumbent.proven is not None:
        incumbent.offer(incumbent.proven, _fair_gains(problem, lp, deadline))


def _prove(splits: Splits, lp: SplitLp, deadline: Deadline) -> Proven | None:
    """With no offset to absorb a rounding error in the strikes, the LP has to leave a margin for it."""
    problem, primal = splits.problem, lp.solve_with_margin(0.0, deadline)
    for shave in SHAVES:
        if shave and not problem.free_offset:
            primal = lp.solve_with_margin(shave, deadline)
        position = NetPosition.rounded(
            problem, np.clip(primal[: len(problem.columns)], 0, problem.capacities), shave
        )
        if proven := CoverProof(position, splits, primal, shave or 0.0).proven(deadline):
            return proven
    return None


def _fair_gains(problem: Problem, lp: SplitLp, deadline: Deadline) -> Floats:
    """Midway between the prices that buyers like least and those that sellers do."""
    reduced_costs = []
    for side in (1, -1):
        lp.change(problem.objective, problem.capacities * (1 + NUDGE * (problem.signs == side)))
        lp.solve(deadline)
        reduced_costs.append(lp.reduced_costs[: len(problem.columns)])
    return np.asarray(np.mean(reduced_costs, axis=0))


def _coupled(splits: Splits, masses: Floats) -> Duals:
    """Scenarios with the LP's own distribution for each asset, in which the baskets bid for move as one."""
    problem, masses = splits.problem, np.maximum(masses, 0)
    rises = np.zeros(len(problem.assets))
    bids = np.flatnonzero((problem.widths > 1) & (problem.signs > 0))
    for kink in problem.kinks(bids[np.argsort(-problem.widths[bids])])[:, :-1]:
        rises += kink if kink @ rises >= 0 else -kink
    order = np.argsort(splits.grid[:, :-1] * np.where(rises < 0, -1, 1)[:, None], axis=1)
    levels = np.cumsum(np.take_along_axis(masses, order, axis=1), axis=1)
    edges = np.unique(np.append(0.0, np.minimum(levels, levels[:, -1].min()).round(13)))
    middles = (edges[1:] + edges[:-1]) / 2
    prices = [
        knots[ranks[np.minimum(np.searchsorted(level, middles), len(level) - 1)]]
        for knots, ranks, level in zip(splits.grid, order, levels, strict=True)
    ]
    far = np.flatnonzero(masses[:, -1])
    points = np.vstack([np.array([*prices, np.ones(len(middles))]).T, np.eye(len(prices) + 1)[far]])
    sizes = points.sum(axis=1)
    return Duals(points / sizes[:, None], np.append(np.diff(edges), masses[far, -1]) * sizes)
