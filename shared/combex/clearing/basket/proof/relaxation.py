"""The LP that bounds a position's excess at one node of a branch and bound.

It looks for a linear function above each part of the liability, which together stay under the offset.
- The options on one or two assets, where some are sold: any function above their value at each vertex.
- Any other option bought: a share of its kink, since the exchange may exercise it or not.
- Any other option sold: the positive entries of its kink.

A branch assumes that one option sold is exercised, or that it is not. That only ever widens bounds: it frees
the vertices on the other side of the kink, or lets the kink itself stand in for the option.
"""

from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.model.blocks import Block, arrangement, blocks_of
from combex.clearing.dense.tableau import FAR

_MOST_ENTRIES = 500_000  # 4 MB a tableau, and the tree holds one for each level.


class Relaxation(NamedTuple):
    """The variables are the columns of `matrix`, then its rows. Column 0 and row 0 are the excess.

    The next rows, one for each axis, hold the total under the offset. Their duals are a point.
    """

    matrix: Floats
    values: Floats
    """For each variable: a feasible value, between its `lower` and `upper` bounds."""
    lower: Floats
    upper: Floats
    sides: Floats
    """For each variable and each option sold: what its dual counts above the kink, or if negative below."""
    widenings: Floats
    """For each option sold, exercised and then not, and each variable: if not 0, its new bound."""


def relax(kinks: Floats, fills: Floats, offset: float) -> Relaxation | None:
    """None where the matrix would be too large to pivot on as it stands."""
    size = kinks.shape[1]
    loose = np.ones(len(fills), bool)
    meshes: list[tuple[Block, Floats, Floats]] = []
    for block in blocks_of(kinks):
        if not block.is_wide and len(block.rows) > 1 and (fills[block.rows] >= 0).any():
            if len(block.rows) ** len(block.axes) > 10 * _MOST_ENTRIES:
                return None
            meshes.append((block, *arrangement(block.kinks)))
            loose[block.rows] = False
    bought, sold = np.flatnonzero(loose & (fills < 0)), np.flatnonzero(loose & (fills >= 0))
    columns = 1 + len(bought) + 3 * len(sold) + sum(len(block.axes) for block, _, _ in meshes)
    rows = 1 + size + sum(len(rays) for _, rays, _ in meshes)
    branches = int((fills >= 0).sum())
    if rows * max(columns, branches / 10) > _MOST_ENTRIES:
        return None
    builder = _Builder(size, rows, columns, branches, offset)
    builder.add_bought(kinks[bought], fills[bought])
    for row in sold:
        builder.add_sold(kinks[row], fills[row])
    for block, rays, heights in meshes:
        builder.add_mesh(block, fills[block.rows], rays, heights)
    return builder.finish()


class _Builder:
    def __init__(self, size: int, rows: int, columns: int, branches: int, offset: float) -> None:
        self._matrix = np.zeros((rows, columns))
        self._values, self._lower, self._upper = np.zeros((3, columns + rows))
        self._sides = np.zeros((columns + rows, branches))
        self._widenings = np.zeros((branches, 2, columns + rows))
        self._columns, self._totals = columns, self._matrix[1 : 1 + size]
        self._axes = slice(columns + 1, columns + 1 + size)
        self._column, self._row, self._branch = 1, 1 + size, 0
        self._matrix[: 1 + size, 0] = 1
        self._lower[[0, columns]] = -FAR
        self._upper[0] = self._upper[columns:] = FAR
        self._lower[columns + size] = -offset

    def add_bought(self, kinks: Floats, fills: Floats) -> None:
        shares = self._take(len(fills))
        self._totals[:, shares] = kinks.T
        self._upper[shares] = -fills

    def add_sold(self, kink: Floats, fill: float) -> None:
        """Three columns, all 0 until a branch: the kink's negative part, its positive part, and its sign."""
        first = self._take(3).start
        above = np.maximum(kink, 0)
        self._totals[:, first : first + 3] = np.array([above - kink, above, kink]).T
        self._lower[self._axes] += fill * above
        self._sides[self._axes, self._branch] = fill * kink
        self._widenings[self._branch, :, first : first + 3] = (fill, 0, -FAR), (0, fill, FAR)
        self._branch += 1

    def add_mesh(self, block: Block, fills: Floats, rays: Floats, heights: Floats) -> None:
        slopes = self._take(len(block.axes))
        vertices = slice(self._columns + self._row, self._columns + self._row + len(rays))
        values = np.maximum(heights, 0) @ fills
        self._totals[block.axes, slopes] = -np.eye(len(block.axes))
        self._matrix[self._row : self._row + len(rays), slopes] = rays
        self._values[slopes], self._lower[slopes], self._upper[slopes] = values.max(), -FAR, FAR
        self._lower[vertices] = values
        sides = (heights * fills).T[fills >= 0]
        branches = slice(self._branch, self._branch + len(sides))
        self._sides[vertices, branches] = sides.T
        self._widenings[branches, 0, vertices] = -FAR * (sides < 0)
        self._widenings[branches, 1, vertices] = -FAR * (sides > 0)
        self._row, self._branch = self._row + len(rays), branches.stop

    def finish(self) -> Relaxation:
        values = self._values[: self._columns]
        values[0] = (self._lower[self._axes] - self._totals @ values).max()
        self._values[self._columns :] = self._matrix @ values
        return Relaxation(self._matrix, self._values, self._lower, self._upper, self._sides, self._widenings)

    def _take(self, count: int) -> slice:
        self._column += count
        return slice(self._column - count, self._column)
