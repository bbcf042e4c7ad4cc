"""A position taken apart as its certificate will be, by the axes that its options are written on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from combex.clearing.arrays import Floats, Ints
from combex.clearing.certifying import Axis, Legs

_ROUNDOFF = 2e-15  # About ten roundoffs, for a cross product and a sum of entries up to 1.


@dataclass(frozen=True)
class FloatBlock:
    """Some `rows` of a position. `basis` turns a point into the block's axes and, last, cash."""

    rows: Ints
    basis: Floats
    kinks: Floats
    """On the block's axes, so that `kinks @ basis` is on the point's."""
    sizes: Floats
    """The real value of each axis where its scaled one is 1."""


def blocks_of(
    legs: Legs, kinks: Floats, places: Mapping[str, int], scales: Sequence[float]
) -> list[FloatBlock]:
    """`places` says which entry of a point, and of `scales`, each ticker has."""
    groups: dict[tuple[Axis, ...], list[int]] = defaultdict(list)
    for row, (kink, _) in enumerate(legs):
        groups[kink.axes].append(row)
    blocks = []
    for axes, rows in groups.items():
        basis = np.zeros((len(axes) + 1, kinks.shape[1]))
        for entries, axis in zip(basis, axes, strict=False):
            for ticker, weight in axis:
                entries[places[ticker]] = weight * scales[places[ticker]]
        basis[-1, -1] = 1
        sizes, leading = basis.max(axis=1), basis.argmax(axis=1)
        blocks.append(FloatBlock(np.array(rows), basis / sizes[:, None], kinks[rows][:, leading], sizes[:-1]))
    return blocks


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
