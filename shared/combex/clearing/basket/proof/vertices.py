"""The exact worst case of a position on a few assets, from every vertex at which it could lie.

Floats with a bound on their error rule out nearly all vertices. Integers decide the rest.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from combex.clearing.arrays import Floats, Ints
from combex.clearing.deadline import Deadline

_CHUNK_ENTRIES = 1 << 18  # 2 MB at a time, between looks at the deadline.
_ROUNDOFF = 2.0**-52  # A float's epsilon.


@dataclass(frozen=True)
class WorstCase:
    liability: Fraction | None
    """None where it grows without limit."""
    rays: Floats
    """Where it is worst, or nearly so: prices and then 1, times any factor; or a direction and then 0."""


def count_vertices(assets: int, bought: int) -> int:
    return math.comb(assets + 1 + bought, assets)


def worst_case(kinks: Sequence[Sequence[int]], fills: Sequence[int], deadline: Deadline) -> WorstCase:
    """Maximise `Σ fill * max(kink·(S, 1), 0)` over all `S ≥ 0`."""
    exact, counts = np.array(kinks, object), np.array(fills, object)
    size = exact.shape[1]
    exact_planes = np.vstack([np.eye(size, dtype=np.int64).astype(object), exact[counts < 0]])
    planes, rough, weights = exact_planes.astype(float), exact.astype(float), counts.astype(float)
    roundoff = _ROUNDOFF * (len(fills) + 4 * size * size)
    reach = np.abs(weights) @ np.abs(rough)
    floor, suspects = -np.inf, []
    for meeting in _meetings(len(planes), size - 1, 1 + _CHUNK_ENTRIES // len(fills)):
        deadline.left()
        rays, errors = _cross(planes[meeting], -1), roundoff * _cross(np.abs(planes[meeting]), 1)
        rays, errors, meeting = np.vstack([rays, -rays]), np.vstack([errors] * 2), np.vstack([meeting] * 2)
        inside = (rays >= -errors).all(axis=1) & errors.any(axis=1)
        rays, errors, meeting = rays[inside], errors[inside], meeting[inside]
        values, doubts = np.maximum(rays @ rough.T, 0) @ weights, 2 * errors @ reach
        finite = rays[:, -1] > 1e6 * errors[:, -1]
        floor = max(floor, ((values - 2 * doubts)[finite] / rays[finite, -1]).max(initial=-np.inf))
        suspects.append(meeting[values + doubts + abs(floor) * errors[:, -1] >= floor * rays[:, -1]])
    vertices = _distinct(_cross(exact_planes[np.vstack(suspects)], -1))
    # What was ruled out is under the floor, so the answer is an upper bound however the floor was chosen.
    worst, found = Fraction(floor), np.array(vertices, float).reshape(-1, size)
    for vertex in vertices:
        deadline.left()
        value = np.maximum(exact @ np.array(vertex, object), 0) @ counts
        if vertex[-1]:
            worst = max(worst, Fraction(value, vertex[-1]))
        elif value > 0:
            return WorstCase(None, found)
    return WorstCase(worst, found)


def _meetings(planes: int, at_once: int, chunk: int) -> Iterator[Ints]:
    """Every choice of planes. The first is the origin, so the floor is finite from the start."""
    choices = combinations(range(planes), at_once)
    while len(flat := np.fromiter(chain.from_iterable(islice(choices, chunk)), np.int64)):
        yield flat.reshape(-1, at_once)


def _cross(rows: NDArray[Any], sign: int) -> NDArray[Any]:
    """The ray on which each stack of planes meets. With `sign` 1, the same sum with nothing cancelled."""
    size = rows.shape[2]
    minors = {(axis,): rows[:, 0, axis] for axis in range(size)}
    layer: dict[tuple[int, ...], Any] = dict(minors.items())
    for row in range(1, size - 1):
        layer = {
            axes: sum(
                sign**place * rows[:, row, axis] * layer[axes[:place] + axes[place + 1 :]]
                for place, axis in enumerate(axes)
            )
            for axes in combinations(range(size), row + 1)
        }
    others = [tuple(other for other in range(size) if other != axis) for axis in range(size)]
    return np.stack([sign**axis * layer[axes] for axis, axes in enumerate(others)], axis=1)


def _distinct(rays: NDArray[Any]) -> list[tuple[int, ...]]:
    """Those that lie in the orthant, one way round or the other, in lowest terms."""
    found = set()
    for ray in rays.tolist():
        if (divisor := math.gcd(*ray)) and (min(ray) >= 0 or max(ray) <= 0):
            found.add(tuple(abs(entry) // divisor for entry in ray))
    return sorted(found)
