"""Making a tight leaf exact. One with no room to spare must meet its binding conditions as equations."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
_Path = tuple[int, int, "_Path"] | None
"""The last leg that is cut at above a node, the sign of its sum, and the path before that."""


class _Values(NamedTuple):
    """Over one denominator, since sums of integers are many times quicker than sums of fractions."""

    numerators: list[int]
    common: int

    @staticmethod
    def of(values: Iterable[Fraction | float]) -> "_Values":
        ratios = [value.as_integer_ratio() for value in values]
        common = math.lcm(*(below for _, below in ratios))
        return _Values([above * (common // below) for above, below in ratios], common)


class _Condition(NamedTuple):
    """`Σ factor·variable ≥ least`. Dividing by `size` makes its slack a share of the gross position."""

    factors: dict[int, int]
    least: int
    size: float

    def slack(self, values: _Values) -> int:
        """Times the values' denominator."""
        numerators, common = values
        return sum([factor * numerators[at] for at, factor in self.factors.items()]) - self.least * common


class Projector:
    """The variables are the slopes, and then each block's constant, all times the part's denominator."""

    def __init__(
        self, blocks: list[Block], tree: list[int], sizes: Floats, scales: Mapping[str, float], gross: float
    ) -> None:
        """`sizes` are the axes' typical values, and `scales` the assets'."""
        self._paths, self._sizes, self._gross = _paths(tree), sizes, gross
        self._tables, first, nodes = [], 0, set(tree)
        for block in blocks:
            cuts = {first + leg: leg for leg in range(len(block.legs)) if first + leg in nodes}
            self._tables.append(tabulate(block, cuts, part_arithmetic()))
            first += len(block.legs)
        totals: dict[str, dict[int, int]] = {}
        for index, axis in enumerate(axis for block in blocks for axis in block.axes):
            for ticker, weight in axis.items():
                totals.setdefault(ticker, {})[index] = -weight
        self._totals = [_Condition(row, 0, gross / scales[ticker]) for ticker, row in totals.items()]

    def project(
        self, leaf: int, start: Sequence[Fraction | float], most: Fraction | None
    ) -> tuple[list[int], int] | None:
        """A leaf's row, from slopes near `start`, and its cost. None if unbounded, or above `most`."""
        rays = list(self._rays(leaf))
        binding = [
            each for block in rays for each in block if most is not None or max(each.factors) < len(start)
        ]
        binding += self._totals
        if most is not None:
            factors = dict.fromkeys(range(len(start), len(start) + len(rays)), -most.denominator)
            binding.append(_Condition(factors, -most.numerator, self._gross * most.denominator))
        moved = _meet(binding, _with_constants(start, rays))
        values = _with_constants(moved[: len(start)], rays)
        if any(each.slack(values) < 0 for block in (self._totals, *rays) for each in block):
            return None
        row, cost = [values.common, *values.numerators[: len(start)]], sum(values.numerators[len(start) :])
        return (row, cost) if most is None or cost <= most * values.common else None

    def _rays(self, leaf: int) -> Iterator[list[_Condition]]:
        """For each block, the conditions of its rays in this leaf."""
        first, path, cuts = 0, self._paths[leaf], {}
        while path:
            cut, side, path = path
            cuts[cut] = side
        for number, table in enumerate(self._tables, len(self._sizes)):
            inside = np.ones(len(table.rays), bool)
            for cut in cuts.keys() & table.sides.keys():
                inside &= cuts[cut] * table.sides[cut] >= 0
            indexes = [*range(first, first := first + table.rays.shape[1] - 1), number]
            rays, owed = table.rays[inside], table.liabilities[inside, 0]
            sizes = rays.astype(float) @ np.append(1 / self._sizes[indexes[:-1]], 1) * self._gross
            yield [
                _Condition(
                    {index: each for index, each in zip(indexes, ray, strict=True) if each}, least, size
                )
                for ray, least, size in zip(rays.tolist(), owed.tolist(), sizes.tolist(), strict=True)
            ]


def _with_constants(slopes: Sequence[Fraction | float], rays: list[list[_Condition]]) -> _Values:
    """The slopes, and then the least that each block's constant may be."""
    values, constants = _Values.of([*slopes, *[0.0] * len(rays)]), []
    for index, conditions in enumerate(rays, len(slopes)):
        most, below = -1, 0  # Minus infinity.
        for each in conditions:
            if (scale := each.factors.get(index)) and (needed := -each.slack(values)) * below > most * scale:
                most, below = needed, scale
        constants.append(Fraction(most, below * values.common) if below else Fraction(0))
    return _Values.of([*slopes, *constants])


def _meet(conditions: list[_Condition], values: _Values) -> list[Fraction]:
    """Move as few values as it takes to make the binding conditions equations, the tightest first."""
    slacks = [(each.slack(values), each) for each in conditions]
    tight = [(max(slack / values.common / each.size, _ROUNDOFF), slack, each) for slack, each in slacks]
    pivots: dict[int, tuple[_Row, Fraction]] = {}
    for _, slack, condition in sorted(
        (each for each in tight if each[0] < _BINDING), key=lambda each: each[0]
    ):
        row = {index: Fraction(factor) for index, factor in condition.factors.items()}
        needed = Fraction(-slack, values.common)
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
    return [Fraction(each, values.common) + moves.get(at, 0) for at, each in enumerate(values.numerators)]


def _paths(tree: list[int]) -> list[_Path]:
    paths, waiting = [], list[_Path]([None])
    for node in tree:
        path = waiting.pop()
        if node == LEAF:
            paths.append(path)
        else:
            waiting += [(node, 1, path), (node, -1, path)]
    return paths
