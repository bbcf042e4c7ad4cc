"""A position taken apart by the assets that its options name."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from combex.clearing.arrays import Floats, Ints

_ROUNDOFF = 2e-15  # About ten roundoffs, for a cross product and a sum of entries up to 1.


@dataclass(frozen=True)
class Block:
    """The options on one set of assets. `kinks` has only the entries that `axes` names; the last is cash."""

    axes: Ints
    rows: Ints
    kinks: Floats

    @property
    def is_wide(self) -> bool:
        return len(self.axes) > 3


def blocks_of(kinks: Floats) -> Iterator[Block]:
    groups = defaultdict(list)
    named = kinks != 0
    named[:, -1] = True
    for row, pattern in enumerate(named):
        groups[pattern.tobytes()].append(row)
    for rows in groups.values():
        axes = named[rows[0]].nonzero()[0]
        yield Block(axes, np.array(rows), kinks[rows][:, axes])


def arrangement(planes: Floats) -> tuple[Floats, Floats]:
    """The vertices of planes on the simplex in two or three dimensions, and their heights over each plane.

    A height within the vertex's own rounding error is 0, so that a vertex on a plane is on both its sides.
    """
    size = planes.shape[1]
    lines = np.concatenate([np.eye(size), planes])
    if size == 2:
        rays = lines[:, ::-1] * (1, -1)
    else:
        first, second = np.tri(len(lines), k=-1).nonzero()
        ahead, behind = lines[:, (1, 2, 0)], lines[:, (2, 0, 1)]
        rays = ahead[first] * behind[second] - behind[first] * ahead[second]
    lengths = np.abs(rays).sum(axis=1)
    inside = (np.abs(rays.sum(axis=1)) == lengths) & (lengths > 100 * _ROUNDOFF)
    lengths = lengths[inside, None]
    rays = np.abs(rays[inside]) / lengths
    heights = rays @ planes.T
    return rays, np.where(np.abs(heights) > _ROUNDOFF / lengths, heights, 0.0)
