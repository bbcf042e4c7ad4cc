"""The LP that bounds a position's excess at one node of a branch and bound.

It looks for a linear function above each part of the liability, which together stay under the offset.
- The options of one block, where some are sold: any function above their value at each vertex.
- Any other option bought: a share of its kink, since the exchange may exercise it or not.
- Any other option sold: the positive entries of its kink.

A branch assumes that one option sold is exercised, or that it is not. That only ever widens bounds: it frees
the vertices on the other side of the kink, or lets the kink itself stand in for the option.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.model.blocks import FloatBlock, arrangement
from combex.clearing.dense.tableau import FAR

ROOM = 1e-9
"""Of the gross position: how far under its limit each axis is held where it can be, so that slopes may be
rounded. It is ten times the tree's tolerance."""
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


class Readout(NamedTuple):
    """How to read a certificate off a relaxation's tree."""

    shares: Floats
    fixed: Floats
    """The slopes on all blocks' axes are `columns @ shares + fixed`."""
    rows: Ints
    """The position's row for each option sold."""


def relax(blocks: Sequence[FloatBlock], fills: Floats, offset: float) -> tuple[Relaxation, Readout] | None:
    """None where the matrix would be too large to pivot on as it stands."""
    meshes: dict[int, tuple[Floats, Floats]] = {}
    columns, rows, branches = 1, 1 + blocks[0].basis.shape[1], int((fills >= 0).sum())
    for index, block in enumerate(blocks):
        sold = int((fills[block.rows] >= 0).sum())
        if sold and len(block.rows) > 1:
            if len(block.rows) ** len(block.basis) > 10 * _MOST_ENTRIES:
                return None
            rays, _ = meshes[index] = arrangement(block.kinks)
            columns, rows = columns + len(block.basis), rows + len(rays)
        else:
            columns += len(block.rows) + 2 * sold
    if rows * max(columns, branches / 10) > _MOST_ENTRIES:
        return None
    builder = _Builder(np.vstack([block.basis for block in blocks]), rows, columns, branches)
    for index, block in enumerate(blocks):
        if index in meshes:
            builder.add_mesh(block, fills[block.rows], *meshes[index])
        elif fills[block.rows[0]] < 0:
            builder.add_bought(block, fills[block.rows])
        else:
            builder.add_sold(block, fills[block.rows[0]])
    return builder.finish(offset)


class _Builder:
    """Each block adds to `_shares` and `_fixed`, which give its linear function on its own axes."""

    def __init__(self, bases: Floats, rows: int, columns: int, branches: int) -> None:
        self._bases, self._columns, size = bases, columns, bases.shape[1]
        self._matrix = np.zeros((rows, columns))
        self._shares, self._fixed = np.zeros((columns, len(bases))), np.zeros(len(bases))
        self._values, self._lower, self._upper = np.zeros((3, columns + rows))
        self._sides = np.zeros((columns + rows, branches))
        self._widenings = np.zeros((branches, 2, columns + rows))
        self._totals = slice(columns + 1, columns + 1 + size)
        self._column, self._row, self._axis = 1, 1 + size, 0
        self._sold: list[int] = []

    def add_bought(self, block: FloatBlock, fills: Floats) -> None:
        shares, axes = self._take(len(fills), block)
        self._shares[shares, axes], self._upper[shares] = -block.kinks, -fills

    def add_sold(self, block: FloatBlock, fill: float) -> None:
        """Three columns, all 0 until a branch: the kink's negative part, its positive part, and its sign."""
        (columns, axes), (kink,) = self._take(3, block), block.kinks
        above = np.maximum(kink, 0)
        self._shares[columns, axes], self._fixed[axes] = (kink - above, -above, -kink), fill * above
        self._sides[self._totals, len(self._sold)] = fill * kink @ block.basis
        self._widenings[len(self._sold), :, columns] = (fill, 0, -FAR), (0, fill, FAR)
        self._sold.append(block.rows[0])

    def add_mesh(self, block: FloatBlock, fills: Floats, rays: Floats, heights: Floats) -> None:
        slopes, axes = self._take(len(block.basis), block)
        vertices = slice(self._columns + self._row, self._columns + self._row + len(rays))
        values = np.maximum(heights, 0) @ fills
        self._shares[slopes, axes] = np.eye(len(block.basis))
        self._matrix[self._row : self._row + len(rays), slopes] = rays
        self._values[slopes], self._lower[slopes], self._upper[slopes] = values.max(), -FAR, FAR
        self._lower[vertices] = values
        sides = (heights * fills).T[fills >= 0]
        branches = slice(len(self._sold), len(self._sold) + len(sides))
        self._sides[vertices, branches] = sides.T
        self._widenings[branches, 0, vertices] = -FAR * (sides < 0)
        self._widenings[branches, 1, vertices] = -FAR * (sides > 0)
        self._row += len(rays)
        self._sold += block.rows[fills >= 0].tolist()

    def finish(self, offset: float) -> tuple[Relaxation, Readout]:
        columns, size = self._columns, self._bases.shape[1]
        totals, values = self._matrix[1 : 1 + size], self._values[:columns]
        totals[:] = -(self._shares @ self._bases).T
        self._lower[self._totals] = self._fixed @ self._bases + ROOM
        self._lower[columns + size] -= offset
        self._matrix[: 1 + size, 0] = 1
        self._lower[[0, columns]] = -FAR
        self._upper[0] = self._upper[columns:] = FAR
        values[0] = (self._lower[self._totals] - totals @ values).max()
        self._values[columns:] = self._matrix @ values
        slopes = self._bases[:, -1] == 0
        return (
            Relaxation(self._matrix, self._values, self._lower, self._upper, self._sides, self._widenings),
            Readout(self._shares[:, slopes], self._fixed[slopes], np.array(self._sold, np.int64)),
        )

    def _take(self, count: int, block: FloatBlock) -> tuple[slice, slice]:
        """The next columns, and the block's axes."""
        self._column, self._axis = self._column + count, self._axis + len(block.basis)
        return slice(self._column - count, self._column), slice(self._axis - len(block.basis), self._axis)
