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
_LEAST_RISE = 1e-6  # A pivot on less would magnify roundoff past `_FLAT`.
_LANES = 16  # Compiled loops take so many entries at once, and any that are left over one by one.
_MOST_WORK = 1 << 27  # Bounds one search in hundreds of dimensions. Empirical.
_WORK_BETWEEN_CHECKS = 1 << 21  # Some milliseconds of work between looks at the deadline.
_STEPS, _BENDS, _CROSSED_STEPS, _CROSSED_BENDS = range(4)  # The rows of the scratch space.


def local_search(
    kinks: Floats, fills: Floats, offset: float, starts: Floats, deadline: Deadline, sweeps: int = 20
) -> tuple[Floats, Floats]:
    """From each start, find a vertex where liability less offset peaks. Return those and their excess."""
    size = kinks.shape[1]
    count = size + len(fills)
    planes = np.zeros((size, count + -count % _LANES))
    planes[:, size:count] = kinks.T
    planes.flat[:: planes.shape[1] + 1] = 1.0
    weights = np.zeros(planes.shape[1])
    weights[size - 1], weights[size:count] = -offset, fills
    peaks = np.ascontiguousarray(starts / starts.sum(axis=1, keepdims=True))
    lines = np.empty((size, len(weights)))
    scratch = np.empty((4, len(weights) + _LANES)), np.empty(len(weights) + 1, np.int64)
    work = size * (planes.size + len(fills) ** 2 // 16)
    batch, sweeps = 1 + _WORK_BETWEEN_CHECKS // work, min(sweeps, 1 + _MOST_WORK // work // 10)
    # In hundreds of dimensions a search is dear, so the later starts are only weighed where they stand.
    for first in range(0, min(len(starts), 1 + _MOST_WORK // work), batch):
        deadline.left()
        _search_all(planes, weights, peaks[first : first + batch], lines, *scratch, sweeps * (size - 1))
    return peaks, np.maximum(peaks @ planes, 0) @ weights


@compiled
def _best_step(
    weights: Floats, height: Floats, line: Floats, size: int, scratch: Floats, bought: Ints
) -> tuple[float, float, int]:
    """Search a line from one face of the simplex to the other: the gain, the step, and the plane met.

    Along it the liability is `slope·t + Σ bend·|t - step|`, over the kinks crossed. Summing that afresh at
    each kink bought takes no branches, and so is quicker than sorting the kinks.
    """
    low, high, first, last = -np.inf, np.inf, -1, -1
    for plane in range(len(weights)):
        scratch[_STEPS, plane] = -height[plane] / line[plane]
    for axis in range(size):
        step = scratch[_STEPS, axis]
        lower, higher = (line[axis] > _FLAT) & (step > low), (line[axis] < -_FLAT) & (step < high)
        low, first = (step, axis) if lower else (low, first)
        high, last = (step, axis) if higher else (high, last)
    if first < 0 or last < 0:
        return 0.0, 0.0, -1
    # Many kinks meet at the ends of a line, and needn't be crossed.
    start, end = low + _INSET * (high - low), high - _INSET * (high - low)
    slope = here = at_low = at_high = 0.0
    for plane in range(len(weights)):
        weight, rise, level = weights[plane], line[plane], height[plane]
        before, after = level + start * rise, level + end * rise
        crossed = before * after < -(_FLAT**3)
        at_low += weight * (max(level + low * rise, 0.0) - max(level, 0.0))
        at_high += weight * (max(level + high * rise, 0.0) - max(level, 0.0))
        slope += weight * rise * (0.5 if crossed else 1.0 if before + after > 0 else 0.0)
        here += 0.5 * weight * abs(level) if crossed else 0.0
        scratch[_BENDS, plane] = 0.5 * weight * abs(rise) if crossed else 0.0
    count = tries = np.uint64(0)  # An unsigned index needs no test for counting from the end.
    for plane in range(len(weights)):
        bend = scratch[_BENDS, plane]
        scratch[_CROSSED_STEPS, count], scratch[_CROSSED_BENDS, count] = scratch[_STEPS, plane], bend
        bought[tries] = plane
        count += np.uint64(bend != 0)
        tries += np.uint64(bend < 0)
    for spare in range(_LANES):
        scratch[_CROSSED_STEPS, int(count) + spare] = scratch[_CROSSED_BENDS, int(count) + spare] = 0.0
    padded = (int(count) + _LANES - 1) // _LANES * _LANES
    best, best_step, met = at_low, low, first
    for index in range(tries):
        plane = bought[index]
        step = scratch[_STEPS, plane]
        gain = slope * step - here
        for kink in range(padded):
            gain += scratch[_CROSSED_BENDS, kink] * abs(step - scratch[_CROSSED_STEPS, kink])
        better = (gain > best) & (abs(line[plane]) > 1e3 * _FLAT)
        best, best_step, met = (gain, step, plane) if better else (best, best_step, met)
    if at_high > best:
        return at_high, high, last
    return best, best_step, met


@compiled
def _search_all(
    planes: Floats, weights: Floats, points: Floats, lines: Floats, scratch: Floats, bought: Ints, turns: int
) -> None:
    """Move each point to a peak.

    The last row of `lines` is the point's height over every plane. The first `size` planes are the axes, so
    it begins with the point itself. Each other row says how the heights change along a line in the simplex.
    """
    size, count = planes.shape
    height, gross = lines[size - 1], 0.0
    for plane in range(count):
        gross += abs(weights[plane])
    for start in range(len(points)):
        held = _stand(planes, weights, points[start], lines)
        idle, first = 0, start + int(1e3 * gross % 1e6)  # Other fills try the lines in another order.
        # The turns before 0 take the lines that release no plane, which brings the point to a vertex.
        for turn in range(held - size + 1, turns):
            released = size - 1 + turn if turn < 0 else (first + turn) % (size - 1)
            gain, step, met = _best_step(weights, height, lines[released], size, scratch, bought)
            idle = 0 if gain > _GAIN * gross or turn < 0 else idle + 1
            if met >= 0 and idle == 0:
                for plane in range(count):
                    height[plane] += step * lines[released, plane]
                height[met] = 0.0
                _keep_to(lines, released, met)
            if idle >= size - 1:
                break
        total = 0.0
        for axis in range(size):
            height[axis] = height[axis] if height[axis] > _FLAT / 100 else 0.0
            total += height[axis]
        if abs(total - 1) < 0.5:  # Pivots on nearly parallel planes can ruin a search.
            for axis in range(size):
                points[start, axis] = height[axis] / total


@compiled
def _stand(planes: Floats, weights: Floats, point: Floats, lines: Floats) -> int:
    """Set up the lines through a point, and count the planes that it stands on.

    So many of the first lines each release one of those planes, and keep to the rest.
    """
    size, count = planes.shape
    last = anchor = size - 1
    for axis in range(last):
        anchor = axis if point[axis] > 1e3 * point[anchor] else anchor
    for plane in range(count):
        lines[last, plane] = 0.0
    for axis in range(size):
        share = point[axis]
        for plane in range(count):
            lines[last, plane] += share * planes[axis, plane]
    height, held = lines[last], 0
    for axis in range(last):
        line, towards = lines[axis], planes[last if axis == anchor else axis]
        for plane in range(count):
            line[plane] = towards[plane] - height[plane]
    for plane in range(count):
        if abs(height[plane]) < _FLAT and (plane < size or weights[plane] < 0):
            steepest, rise = -1, _LEAST_RISE
            for free in range(held, last):
                if abs(lines[free, plane]) > rise:
                    steepest, rise = free, abs(lines[free, plane])
            if steepest >= 0:
                one, other = lines[held], lines[steepest]
                for each in range(count if steepest > held else 0):
                    one[each], other[each] = other[each], one[each]
                _keep_to(lines, held, plane)
                held += 1
    return held


@compiled
def _keep_to(lines: Floats, released: int, plane: int) -> None:
    """Turn every line but one so that it runs along this plane."""
    line = lines[released]
    inverse = 1 / line[plane]
    for other in range(len(lines) - 1):
        ratio = lines[other, plane] * inverse
        if other != released and abs(ratio) > _FLAT**1.5:
            turned = lines[other]
            for each in range(len(line)):
                turned[each] -= ratio * line[each]
