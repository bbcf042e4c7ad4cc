"""The most that a position can cost along one line of prices, in exact fractions."""

import math
from collections.abc import Sequence
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

Vector = Sequence[Fraction]
Cost = Fraction | float
"""A float is always an infinity: above for a cost with no limit, and below for a line with no prices."""


class Plane(NamedTuple):
    """The prices S at which `weights·S + constant` is zero. Weights go with the index of their asset."""

    weights: tuple[tuple[int, Fraction], ...]
    constant: Fraction

    def slope(self, direction: Vector) -> Fraction:
        return sum((weight * direction[i] for i, weight in self.weights if direction[i]), Fraction(0))

    def height(self, point: Vector) -> Fraction:
        return self.slope(point) + self.constant


Position = Sequence[tuple[Plane, Fraction]]
"""Options that pay their plane's height where it is positive, and the net quantity sold of each."""


def worst_on_line(position: Position, point: Vector, direction: Vector) -> Cost:
    """Over all `point + t * direction` at which no price is negative."""
    if not any(step > 0 for step in direction):
        direction = [-step for step in direction]
    pairs = list(zip(point, direction, strict=True))
    first = max(-price / step for price, step in pairs if step > 0)
    last = min((-price / step for price, step in pairs if step < 0), default=None)
    if (last is not None and last < first) or any(price < 0 for price, step in pairs if not step):
        return -math.inf
    start = [price + first * step for price, step in pairs]
    return _sweep(position, start, direction, None if last is None else last - first)


def _sweep(position: Position, start: Vector, direction: Vector, length: Fraction | None) -> Cost:
    """Cost is linear between the places where an option goes into the money or out of it."""
    cost = slope = here = Fraction(0)
    bends = [] if length is None else [(length, Fraction(0))]
    for plane, sold in position:
        height, rise = plane.height(start), plane.slope(direction)
        if height > 0:
            cost += sold * height
            slope += sold * rise
        if rise and (height > 0) != (rise > 0):
            place = -height / rise
            if length is None or place < length:
                bends.append((place, sold * abs(rise)))
    worst = cost
    for place, bend in sorted(bends, key=itemgetter(0)):
        cost += slope * (place - here)
        worst = max(worst, cost)
        here, slope = place, slope + bend
    return math.inf if length is None and slope > 0 else worst
