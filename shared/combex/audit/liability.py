"""The most that a match with no certificate, which the first release made, can cost at expiry.

The kinks of the options that the exchange bought cut the prices into cells, in each of which the cost is
convex. So the worst case, or a rise without limit, lies on an edge of a cell: a line on which all but one
degree of freedom is taken up by kinks and by prices of zero.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from combex.audit.lines import Cost, Plane, Position, Vector, worst_on_line
from combex.market.contract import Contract
from combex.market.match import Scenario
from combex.market.order import connect

MAX_STEPS = 200_000
"""From three linked assets up: lines to search, times options to value along each. Effort multiplies it."""


class Liability(NamedTuple):
    worst: Cost
    proved: bool
    """If not, `worst` is only the worst that a search found."""


def find_liability(
    sold: Mapping[Contract, Decimal], scenarios: Sequence[Scenario], effort: int = 1
) -> Liability:
    """Assets that no open position links move apart, so their worst cases add up."""
    sold = {contract: quantity for contract, quantity in sold.items() if quantity}
    groups = connect(contract.underlyings for contract in sold)
    parts: dict[tuple[str, ...], list[tuple[Plane, Fraction]]] = {}
    for contract, quantity in sold.items():
        assets = groups[contract.underlyings[0]]
        parts.setdefault(assets, []).append((_kink(contract, assets), Fraction(quantity)))
    found = [_worst_of(position, assets, scenarios, effort * MAX_STEPS) for assets, position in parts.items()]
    return Liability(sum((part.worst for part in found), Fraction(0)), all(part.proved for part in found))


def _kink(contract: Contract, assets: tuple[str, ...]) -> Plane:
    weights = tuple((assets.index(name), contract.sign * Fraction(size)) for name, size in contract.weights)
    return Plane(weights, -contract.sign * Fraction(contract.strike))


def _worst_of(
    position: Position, assets: tuple[str, ...], scenarios: Sequence[Scenario], steps: int
) -> Liability:
    count = len(assets)
    zero, one = Fraction(0), Fraction(1)
    origin = [zero] * count
    axes = [[*origin[:index], one, *origin[index + 1 :]] for index in range(count)]
    walls = [Plane(((index, one),), zero) for index in range(count)]
    walls += [plane for plane, sold in position if sold < 0]
    proved = count <= 2 or math.comb(len(walls), count - 1) * max(len(position), count**2) <= steps
    if proved:
        lines = _edges(origin, axes, walls)
    else:
        points = [[Fraction(each.prices.get(name, 0)) for name in assets] for each in scenarios]
        lines = _probes(origin, axes, points, most=steps // max(len(position), count))
    return Liability(max(worst_on_line(position, *line) for line in lines), proved)


def _edges(point: Vector, basis: Sequence[Vector], walls: Sequence[Plane]) -> Iterator[tuple[Vector, Vector]]:
    """Every line that is left of the flat `point + span(basis)` once enough walls have cut it."""
    if len(basis) == 1:
        yield point, basis[0]
        return
    for index, wall in enumerate(walls[: len(walls) - len(basis) + 2]):
        slopes = [wall.slope(vector) for vector in basis]
        pivot = next((i for i, slope in enumerate(slopes) if slope), None)
        if pivot is not None:
            across = [step / slopes[pivot] for step in basis[pivot]]
            along = [_moved(vector, across, -slopes[i]) for i, vector in enumerate(basis) if i != pivot]
            yield from _edges(_moved(point, across, -wall.height(point)), along, walls[index + 1 :])


def _probes(
    origin: Vector, axes: Sequence[Vector], points: Sequence[Vector], most: int
) -> Iterator[tuple[Vector, Vector]]:
    """The ray through each recorded scenario, then each price moved alone, for as many lines as allowed."""
    yield from ((origin, point) for point in points if any(point))
    for point in [origin, *points][: max(1, most // len(axes))]:
        yield from ((point, axis) for axis in axes)


def _moved(vector: Vector, direction: Vector, distance: Fraction) -> Vector:
    return [a + distance * b for a, b in zip(vector, direction, strict=True)] if distance else vector
