"""A part of the cover LP that is quick at any size: each leg sold is bought from an ask just like it.

This is the textbook hedge of a put on a portfolio by a put on each asset, and is often the whole answer.
"""

from collections import defaultdict

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.basket.cover.splits import Splits
from combex.clearing.basket.master.program import TOLERANCE, VOLUME_BONUS
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, new_lp, solve_once


def buy_like_options(splits: Splits, margin: float, deadline: Deadline) -> Floats:
    """A value for each of the cover's columns. Baskets are covered as though they paid `margin` more."""
    lp, entries = new_lp(TOLERANCE, scaled=True), defaultdict(list)
    values = splits.entry_values + margin * splits.is_strike
    for column, row, value in zip(
        splits.entry_columns.tolist(), splits.entry_rows.tolist(), values.tolist(), strict=True
    ):
        entries[column].append((row, value))
    plain = np.setdiff1d(list(entries), splits.leg_columns[~_worthless(splits)]).tolist()
    legs, asks, ratios = _pairs(splits)
    offered, rows = np.unique(asks, return_inverse=True)
    objective, upper = np.array(splits.objective), np.minimum(splits.upper, INFINITY)
    objective[: len(splits.problem.columns)] += VOLUME_BONUS
    lower = np.where(np.isin(plain, splits.free), -INFINITY, 0.0)
    sides = len(splits.equal)
    lows = np.where(np.append(splits.equal, np.zeros(len(offered))), 0.0, -INFINITY)
    lp.addRows([[]] * len(lows), lows.tolist(), [0.0] * sides + upper[offered].tolist())
    lp.addCols(
        [entries[column] for column in plain],
        objective[plain].tolist(),
        lower.tolist(),
        upper[plain].tolist(),
    )
    paired = zip(legs.tolist(), (sides + rows).tolist(), ratios.tolist(), strict=True)
    lp.addCols(
        [[*entries[leg], (row, ratio)] for leg, row, ratio in paired], (objective[asks] * ratios).tolist()
    )
    if not solve_once(lp, deadline):
        raise SolverFailed("the LP for a cover by like options failed")
    solved = np.array(lp.getPrimal())
    amounts = np.concatenate([solved, solved[len(plain) :] * ratios])
    return np.asarray(np.bincount(np.concatenate([plain, legs, asks]), amounts, len(objective)), float)


def _worthless(splits: Splits) -> Flags:
    """Puts struck at 0, which stand for leaving an asset uncovered."""
    return np.asarray(np.isin(splits.leg_columns, _sold_legs(splits)) & ~splits.payoffs.any(axis=1))


def _sold_legs(splits: Splits) -> Ints:
    return np.concatenate(
        [[], *(legs for basket in splits.baskets.values() for legs in basket.sold.values())]
    )


def _pairs(splits: Splits) -> tuple[Ints, Ints, Floats]:
    """The columns of each leg and each ask of its asset, strike and type, and the ask that one leg takes."""
    problem, offers = splits.problem, defaultdict(list)
    shapes = list(
        zip(
            splits.leg_assets.tolist(),
            splits.leg_strikes.round(11).tolist(),
            (splits.leg_slopes > 0).tolist(),
            strict=True,
        )
    )
    asks = np.flatnonzero((problem.widths == 1) & (problem.signs < 0))
    for ask in np.flatnonzero(np.isin(splits.leg_columns, asks)).tolist():
        offers[shapes[ask]].append(ask)
    sold = np.flatnonzero(np.isin(splits.leg_columns, _sold_legs(splits))).tolist()
    leg, ask = (
        np.array([(leg, ask) for leg in sold for ask in offers.get(shapes[leg], ())], int).reshape(-1, 2).T
    )
    return splits.leg_columns[leg], splits.leg_columns[ask], splits.leg_slopes[leg] / splits.leg_slopes[ask]
