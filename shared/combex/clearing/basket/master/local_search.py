"""Compiled search for scenarios in which a match loses. It finds constraints, and proves nothing.

Liability is convex between the kinks of the options that the exchange bought, so it peaks where those
kinks and the axes meet. A search releases one of the planes that it stands on, searches the whole of that
line, and pivots to the best point, until no line leads higher.
"""

import numpy as np

from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.deadline import Deadline

_FLAT = 1e-11  # Far above roundoff, and under the master's tolerance.
_INSET = 1e-10  # Of a line's length: enough to clear the roundoff at its ends.
_GAIN = 1e-12  # Of the gross position. Less may be roundoff, and could cycle.
_MOST_WORK = 1 << 27  # Bounds one search in hundreds of dimensions. Empirical.
_WORK_BETWEEN_CHECKS = 1 << 21  # Some milliseconds of work between looks at the deadline.


def local_search(
    kinks: Floats, fills: Floats, offset: float, starts: Floats, deadline: Deadline, sweeps: int = 20
) -> tuple[Floats, Floats]:
    """From each start, find a vertex where liability less offset peaks. Return those and their excess."""
    size = kinks.shape[1]
    planes = np.ascontiguousarray(np.hstack([np.eye(size), kinks.T]))
    weights = np.concatenate([np.zeros(size), fills])
    weights[size - 1] = -offset
    heights = starts / starts.sum(axis=1, keepdims=True) @ planes
    lines = np.empty((size, len(weights)))
    scratch = np.empty(len(weights)), np.empty(len(weights), np.int64)
    seed = int(1e6 * heights[-1, -1] + 1e3 * np.abs(fills).sum()) if len(starts) else 0
    work = size * (planes.size + len(fills) ** 2 // 16)
    batch, sweeps = 1 + _WORK_BETWEEN_CHECKS // work, min(sweeps, 1 + _MOST_WORK // work // 10)
    # In hundreds of dimensions a search is dear, so the later starts are only weighed where they stand.
    for first in range(0, min(len(starts), 1 + _MOST_WORK // work), batch):
        deadline.left()
        _search_all(
            planes, weights, heights[first : first + batch], lines, *scratch, sweeps * (size - 1), seed
        )
    peaks = np.where(heights[:, :size] > _FLAT / 100, heights[:, :size], 0.0)
    lost = ~(np.abs(peaks.sum(axis=1) - 1) < 0.5)  # Pivots on nearly parallel planes can ruin a search.
    peaks[lost] = starts[lost]
    peaks /= peaks.sum(axis=1, keepdims=True)
    return peaks, np.maximum(peaks @ planes, 0) @ weights


@compiled
def _best_step(
    weights: Floats, height: Floats, line: Floats, size: int, steps: Floats, crossed: Ints
) -> tuple[float, float, int]:
    """Search a line from one face of the simplex to the other: the gain, the step, and the plane met."""
    low, high, first, last = -np.inf, np.inf, -1, -1
    for axis in range(size):
        if line[axis] > _FLAT and -height[axis] / line[axis] > low:
            low, first = -height[axis] / line[axis], axis
        elif line[axis] < -_FLAT and -height[axis] / line[axis] < high:
            high, last = -height[axis] / line[axis], axis
    if first < 0 or last < 0:
        return 0.0, 0.0, -1
    # Many kinks meet at the ends of a line, and needn't be crossed.
    start, end = low + _INSET * (high - low), high - _INSET * (high - low)
    gain = slope = 0.0
    for plane in range(len(weights)):
        gain += weights[plane] * (max(height[plane] + low * line[plane], 0.0) - max(height[plane], 0.0))
        slope += weights[plane] * line[plane] * (height[plane] + start * line[plane] > 0)
    count = 0
    for plane in range(len(weights)):
        crossed[count] = plane
        count += (height[plane] + start * line[plane]) * (height[plane] + end * line[plane]) < -(_FLAT**3)
    for index in range(count):
        plane = crossed[index]
        step, place = -height[plane] / line[plane], index
        while place and steps[place - 1] > step:
            steps[place], crossed[place] = steps[place - 1], crossed[place - 1]
            place -= 1
        steps[place], crossed[place] = step, plane
    best, best_step, met, here = gain, low, first, low
    for index in range(count):
        plane = crossed[index]
        gain += slope * (steps[index] - here)
        here = steps[index]
        slope += weights[plane] * abs(line[plane])
        if gain > best and weights[plane] < 0 and abs(line[plane]) > 1e3 * _FLAT:
            best, best_step, met = gain, here, plane
    gain += slope * (high - here)
    if gain > best:
        return gain, high, last
    return best, best_step, met


@compiled
def _search_all(
    planes: Floats,
    weights: Floats,
    heights: Floats,
    lines: Floats,
    steps: Floats,
    crossed: Ints,
    turns: int,
    seed: int,
) -> None:
    """Move each row of `heights`, a scenario's height over every plane, to a peak.

    The first `size` planes are the axes, so a row begins with the scenario itself. Each row of `lines`
    says how the heights change along one line within the simplex.
    """
    size, count = planes.shape
    gross = 0.0
    for plane in range(count):
        gross += abs(weights[plane])
    for start in range(len(heights)):
        height = heights[start]
        anchor = size - 1
        for axis in range(size - 1):
            anchor = axis if height[axis] > 1e3 * height[anchor] else anchor
        for axis in range(size - 1):
            towards = planes[size - 1 if axis == anchor else axis]
            for plane in range(count):
                lines[axis, plane] = towards[plane] - height[plane]
        idle, released = 0, (start + seed) * 7919 % 1009
        for turn in range(turns):
            released = (released + 1) % (size - 1)
            line = lines[released]
            gain, step, met = _best_step(weights, height, line, size, steps, crossed)
            idle = 0 if gain > _GAIN * gross else idle + 1
            if met >= 0 and (idle == 0 or turn < size - 1):
                for plane in range(count):
                    height[plane] += step * line[plane]
                height[met] = 0.0
                for other in range(size - 1):
                    ratio = lines[other, met] / line[met]
                    if other != released and abs(ratio) > _FLAT**1.5:
                        for plane in range(count):
                            lines[other, plane] -= ratio * line[plane]
            if idle >= size - 2 and turn >= 2 * size - 3:
                break
