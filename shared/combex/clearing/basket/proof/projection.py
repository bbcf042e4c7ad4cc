"""Making a tight leaf exact. One with no room to spare must meet its binding conditions as equations."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from combex.certificate.checker import tabulate
from combex.certificate.format import LEAF, Block
from combex.clearing.arrays import Floats
from combex.clearing.certifying import part_arithmetic

_BINDING = 1e-10  # Of the gross position: the tree's tolerance.
_ROUNDOFF = 1e-14  # Conditions with less slack than this are all taken for equally tight.

_Row = dict[int, Fraction]


class _Condition(NamedTuple):
    """`Σ factor·variable ≥ least`. Dividing by `size` makes its slack a share of the gross position."""

    factors: dict[int, int]
    least: Fraction | int
    size: float

    def slack(self, values: list[Fraction]) -> Fraction:
        return sum((factor * values[index] for index, factor in self.factors.items()), Fraction(-self.least))


class Projector:
    """The variables are the slopes, and then each block's constant, all times the part's denominator."""

    def __init__(
        self, blocks: list[Block], tree: list[int], sizes: Floats, scales: Mapping[str, float], gross: float
    ) -> None:
        """`sizes` are the axes' typical values, and `scales` the assets'."""
        self._paths, self._sizes, self._gross = list(_paths(tree)), sizes, gross
        self._tables, first = [], 0
        for block in blocks:
            cuts = {first + leg: leg for leg in range(len(block.legs)) if first + leg in tree}
            self._tables.append(tabulate(block, cuts, part_arithmetic()))
            first += len(block.legs)
        totals: dict[str, dict[int, int]] = {}
        for index, axis in enumerate(axis for block in blocks for axis in block.axes):
            for ticker, weight in axis.items():
                totals.setdefault(ticker, {})[index] = -weight
        self._totals = [_Condition(row, 0, gross / scales[ticker]) for ticker, row in totals.items()]

    def project(self, leaf: int, start: Floats, most: Fraction | None) -> tuple[list[int], int] | None:
        """A leaf's row, from slopes near `start`, and its cost. None if unbounded, or above `most`."""
        values, rays = [Fraction(slope) for slope in start.tolist()], list(self._rays(leaf, start))
        for conditions in rays:
            values.append(Fraction(0))
            values[-1] = _constant(conditions, values, len(values) - 1)
        constants = range(len(start), len(values))
        binding = [
            each for block in rays for each in block if most is not None or max(each.factors) < len(start)
        ]
        binding += self._totals
        if most is not None:
            binding.append(_Condition(dict.fromkeys(constants, -1), -most, self._gross))
        values = _meet(binding, values)
        for index, conditions in zip(constants, rays, strict=True):
            values[index] = Fraction(0)
            values[index] = _constant(conditions, values, index)
        cost = sum(values[len(start) :], Fraction(0))
        if any(each.slack(values) < 0 for block in (self._totals, *rays) for each in block):
            return None
        common = math.lcm(*(value.denominator for value in values))
        row = [common, *(int(value * common) for value in values[: len(start)])]
        return (row, int(cost * common)) if most is None or cost <= most else None

    def _rays(self, leaf: int, start: Floats) -> Iterator[list[_Condition]]:
        """For each block, the conditions of its rays in this leaf."""
        first = 0
        for number, table in enumerate(self._tables, len(start)):
            inside = np.ones(len(table.rays), bool)
            for cut, side in self._paths[leaf].items():
                if cut in table.sides:
                    inside &= side * table.sides[cut] >= 0
            indexes = [*range(first, first := first + table.rays.shape[1] - 1), number]
            rays, owed = table.rays[inside], table.liabilities[inside, 0]
            sizes = rays.astype(float) @ np.append(1 / self._sizes[indexes[:-1]], 1) * self._gross
            yield [
                _Condition(
                    {index: each for index, each in zip(indexes, ray, strict=True) if each}, least, size
                )
                for ray, least, size in zip(rays.tolist(), owed.tolist(), sizes.tolist(), strict=True)
            ]


def _constant(conditions: list[_Condition], values: list[Fraction], index: int) -> Fraction:
    """The least that a block's constant may be, while it stands at 0 in `values`."""
    needed = (-each.slack(values) / each.factors[index] for each in conditions if index in each.factors)
    return max(needed, default=Fraction(0))


def _meet(conditions: list[_Condition], values: list[Fraction]) -> list[Fraction]:
    """Move as few values as it takes to make the binding conditions equations, the tightest first."""
    slacks = [(each.slack(values), each) for each in conditions]
    tight = [(max(float(slack) / each.size, _ROUNDOFF), slack, each) for slack, each in slacks]
    pivots: dict[int, tuple[_Row, Fraction]] = {}
    for _, slack, condition in sorted(
        (each for each in tight if each[0] < _BINDING), key=lambda each: each[0]
    ):
        row, needed = {index: Fraction(factor) for index, factor in condition.factors.items()}, -slack
        for index, (others, move) in pivots.items():
            if factor := row.pop(index, 0):
                needed -= factor * move
                for other, share in others.items():
                    row[other] = row.get(other, 0) - factor * share
        if row := {index: factor for index, factor in row.items() if factor}:
            factor = row.pop(index := max(row))
            pivots[index] = {other: share / factor for other, share in row.items()}, needed / factor
    moves: _Row = {}
    for index, (others, move) in reversed(pivots.items()):
        moves[index] = move - sum(share * moves[other] for other, share in others.items() if other in moves)
    return [value + moves.get(index, 0) for index, value in enumerate(values)]


def _paths(tree: list[int]) -> Iterator[dict[int, int]]:
    """For each leaf, the sign of the sum of every leg that is cut at above it."""
    waiting: list[dict[int, int]] = [{}]
    for node in tree:
        path = waiting.pop()
        if node == LEAF:
            yield path
        else:
            waiting += [path | {node: 1}, path | {node: -1}]
