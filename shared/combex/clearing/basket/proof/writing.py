"""From a finished tree in floats to a certificate in integers."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from combex.certificate.checker import check_leaves, highest
from combex.certificate.format import LEAF, Part
from combex.certificate.integers import LONG_WORK, Arithmetic, Matrix, matrix
from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.model.blocks import FloatBlock
from combex.clearing.basket.model.position import NetPosition
from combex.clearing.basket.proof.projection import Projector
from combex.clearing.basket.proof.relaxation import ROOM
from combex.clearing.certifying import TREE_WORK, to_blocks, to_kink, write_leaves
from combex.clearing.deadline import Deadline

_GRID = ROOM / 100  # Of the gross position. The room then absorbs the rounding of some tens of slopes.
_ROUND_DENOMINATORS = (12, 2520)  # Multiples of these hold the halves, thirds and so on of a tight leaf.
_FINER = 12  # Than the grid, for a tight leaf. Its numbers then still fit 64 bits, as a rule.
_MOST_PROJECTIONS = 200  # Each takes milliseconds. A tree has some tens of tight leaves at most, as a rule.


def write_tree(
    position: NetPosition,
    first: NetPosition,
    tree: Ints,
    slopes: Floats,
    goal: Decimal | None,
    deadline: Deadline,
) -> tuple[Part, Fraction, int] | None:
    """The part, the most that it can cost and the work of checking it. None if it can't be made to hold.

    `position` is `first` but for fewer sales. `tree` cuts at the rows of `first`, and `slopes` are shares of
    its gross. Leaves that cost more than `goal` are made exact too, where that can be done.
    """
    problem, contracts, lot = first.problem, list(first.net), Fraction(first.problem.terms.lot)
    exact = to_blocks(
        [(to_kink(contracts[row]), position.net.get(contracts[row], 0) * lot) for row in block.rows.tolist()]
        for block in first.blocks
    )
    numbers = np.append(np.argsort(np.concatenate([block.rows for block in first.blocks])), LEAF)
    cuts: list[int] = numbers[tree].tolist()
    sizes = np.concatenate([block.sizes for block in first.blocks]) * np.array(exact.factors, float)
    gross = first.gross * problem.money * exact.denominator
    needed = math.ceil(sizes.max() / gross / _GRID)
    step = _ROUND_DENOMINATORS[needed > _ROUND_DENOMINATORS[-1]]
    denominator = step * math.ceil(needed / step)
    leaves = _rounded(_lifted(slopes, first.blocks) * (gross * denominator / sizes), denominator)
    (arithmetic := Arithmetic(TREE_WORK)).spend(LONG_WORK * leaves.size)  # As `fill_leaves` will.
    bounded, costs = check_leaves(exact.blocks, cuts, leaves, arithmetic)

    products = 3 * sum(math.comb(len(block.legs) + 3, len(block.axes)) for block in exact.blocks)  # A leaf's.
    most = None if goal is None else Fraction(goal) * exact.denominator
    limit = math.inf if most is None else math.floor(most * denominator)
    dear = [leaf for leaf, cost in enumerate(costs.tolist()) if cost is not None and cost > limit]
    tight = sorted({*np.flatnonzero(~bounded).tolist(), *dear[:_MOST_PROJECTIONS]})
    if len(tight) > 2 * _MOST_PROJECTIONS:
        return None
    if tight:
        scales = dict(zip(problem.assets, problem.scales.tolist(), strict=True))
        projector = Projector(exact.blocks, cuts, sizes, scales, gross)
        for leaf in tight:
            deadline.left()
            # Floats are nearer, but give long numbers, and one of those slows the whole part's check.
            start, fine = (slopes[leaf] * gross / sizes).tolist(), _FINER * denominator
            short = [Fraction(round(slope * fine), fine) for slope in start]
            found = (
                projector.project(leaf, short, most)
                or projector.project(leaf, start, most)
                or (None if bounded[leaf] else projector.project(leaf, start, None))
            )
            if found:
                row, costs[leaf] = found
                leaves = leaves.astype(np.result_type(leaves, matrix([row], len(row))), copy=False)
                leaves[leaf] = row
                arithmetic.kind(max(map(abs, row)) << 64, products)  # Its numbers are longer now.
            elif not bounded[leaf]:
                return None
    part = Part(exact.denominator, exact.blocks, cuts, write_leaves(leaves))
    return part, highest(costs, leaves[:, 0]) / exact.denominator, TREE_WORK - arithmetic.left


def _lifted(slopes: Floats, blocks: Sequence[FloatBlock]) -> Floats:
    """Spend half of each asset's room on raising its axes' slopes, so that no rounding takes one too low."""
    axes = np.vstack([block.basis[:-1, :-1] for block in blocks])
    room = np.clip(-(slopes @ axes), 0, ROOM) / (2 * axes.sum(axis=0))
    axis, asset = axes.nonzero()
    return slopes + np.minimum.reduceat(room[:, asset], np.searchsorted(axis, np.arange(len(axes))), axis=1)


def _rounded(slopes: Floats, denominator: int) -> Matrix:
    whole = np.rint(slopes)
    if max(np.abs(whole).max(), denominator) < 2**62:
        return np.hstack([np.full((len(whole), 1), denominator), whole.astype(np.int64)])
    return np.array([[denominator, *map(int, row)] for row in whole.tolist()], object)
