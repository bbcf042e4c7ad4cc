"""Writing certificates: from options in fractions to the integers of the format."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from combex.certificate.checker import RayTable, check_leaves, fill_leaves, highest, tabulate
from combex.certificate.format import LEAF, Block, Part
from combex.certificate.integers import MAX_WORK, Arithmetic, Matrix
from combex.market.amounts import ZERO
from combex.market.caches import daily_cache
from combex.market.contract import Contract
from combex.market.order import connect

PART_WORK, TREE_WORK, PARTS_WORK = MAX_WORK // 10, MAX_WORK // 4, 2 * MAX_WORK // 3
"""What the checker may spend on a part with no tree, one with a tree, and all. Reading takes the rest."""
_MOST_FINENESS = 2520 * 10**6  # Rounding then costs a block under a tick.

Exact = Decimal | Fraction | int
Axis = tuple[tuple[str, int], ...]
"""A basket whose weights are above 0 and have no common factor."""


class Kink(NamedTuple):
    """A unit pays `max(slopes·axes + constant, 0)`."""

    axes: tuple[Axis, ...]
    slopes: tuple[Exact, ...]
    constant: Exact

    def on(self, axes: tuple[Axis, ...]) -> "Kink":
        """The same, in a block that has these axes among others."""
        own = dict(zip(self.axes, self.slopes, strict=True))
        return Kink(axes, tuple(own.get(axis, 0) for axis in axes), self.constant)


Legs = Sequence[tuple[Kink, Exact]]
"""Kinks, with the quantity sold of each."""


@daily_cache(maxsize=1 << 14)  # The contracts of some large markets.
def to_kink(contract: Contract) -> Kink:
    """The axes of a pair are its assets. Those of a wider basket are its long side and its short side."""
    constant = contract.strike.copy_negate() if contract.sign > 0 else contract.strike
    if len(contract.weights) <= 2:
        axes = tuple(((ticker, 1),) for ticker in contract.underlyings)
        return Kink(axes, tuple(contract.sign * weight for _, weight in contract.weights), constant)
    sides = []
    for sign in (1, -1):
        if side := [
            (ticker, Fraction(abs(weight))) for ticker, weight in contract.weights if sign * weight > 0
        ]:
            unit = Fraction(
                math.gcd(*(w.numerator for _, w in side)), math.lcm(*(w.denominator for _, w in side))
            )
            sides.append(
                (tuple((ticker, int(weight / unit)) for ticker, weight in side), sign * contract.sign * unit)
            )
    sides.sort()
    return Kink(tuple(axis for axis, _ in sides), tuple(slope for _, slope in sides), constant)


class Blocks(NamedTuple):
    """A part but for its tree. An axis in `blocks` is its kinks' axis times its entry in `factors`."""

    denominator: int
    blocks: list[Block]
    factors: list[int]

    def part(self, tree: Sequence[int], leaves: Iterable[Sequence[Exact]]) -> Part:
        """Each leaf has a slope on each of the kinks' own axes."""
        # The checker rounds constants up. On one axis they are whole over the legs' slopes, if those are few.
        rows, fineness = [], math.lcm(*{leg[1] or 1 for block in self.blocks for leg in block.legs})
        fineness = min(fineness, _MOST_FINENESS)
        for slopes in leaves:
            scaled = [
                Fraction(slope) * self.denominator / f for slope, f in zip(slopes, self.factors, strict=True)
            ]
            common = fineness * math.lcm(*(slope.denominator for slope in scaled))
            rows.append([common, *(int(slope * common) for slope in scaled)])
        return Part(self.denominator, self.blocks, list(tree), write_leaves(np.array(rows, object)))


def write_leaves(leaves: Matrix) -> list[list[int]]:
    """From a denominator and all the slopes in each row, to only those that differ from the row before."""
    slopes = leaves[:, 1:]
    changed = np.vstack([slopes[:1] != 0, slopes[1:] != slopes[:-1]])
    pairs = np.column_stack([changed.nonzero()[1], slopes[changed]]).ravel()
    bounds = np.append(0, 2 * changed.sum(axis=1).cumsum())
    numbers = np.insert(pairs, bounds[:-1], leaves[:, 0]).tolist()
    return [numbers[start:end] for start, end in pairwise((bounds + np.arange(len(bounds))).tolist())]


def to_blocks(groups: Iterable[Legs]) -> Blocks:
    """A block for each group of kinks on the same axes.

    Strikes in cents make an axis count in cents, which keeps the checker's products within 64 bits.
    """
    scaled = []
    for group in groups:
        ratios = [
            [number.as_integer_ratio() for number in (*kink.slopes, kink.constant)] for kink, _ in group
        ]
        whole = math.lcm(*(below for row in ratios for _, below in row[:-1]))
        factor = math.lcm(*(row[-1][1] // math.gcd(row[-1][1], whole) for row in ratios))
        rows = [
            [
                *(above * whole // below for above, below in row[:-1]),
                row[-1][0] * whole * factor // row[-1][1],
            ]
            for row in ratios
        ]
        quantities = [Fraction(quantity) / (whole * factor) for _, quantity in group]
        scaled.append((group[0][0].axes, factor, quantities, rows))
    denominator = math.lcm(*(each.denominator for _, _, quantities, _ in scaled for each in quantities))
    blocks = [
        Block(
            [{ticker: weight * factor for ticker, weight in axis} for axis in axes],
            [
                [q.numerator * (denominator // q.denominator), *row]
                for q, row in zip(quantities, rows, strict=True)
            ],
        )
        for axes, factor, quantities, rows in scaled
    ]
    return Blocks(denominator, blocks, [factor for axes, factor, _, _ in scaled for _ in axes])


def separate(legs: Legs) -> list[Legs] | None:
    """Blocks with no asset in common, each on at most two axes with none in common, if it parts so."""
    tickers = {kink.axes: tuple(ticker for axis in kink.axes for ticker, _ in axis) for kink, _ in legs}
    linked = connect(tickers.values())
    shared: dict[tuple[str, ...], set[Axis]] = {}
    for axes, named in tickers.items():
        shared.setdefault(linked[named[0]], set()).update(axes)
    if any(len(axes) > 2 or sum(map(len, axes)) > len(assets) for assets, axes in shared.items()):
        return None
    blocks = {axes: tuple(sorted(shared[linked[named[0]]])) for axes, named in tickers.items()}
    groups: dict[tuple[Axis, ...], list[tuple[Kink, Exact]]] = {}
    for kink, quantity in legs:
        groups.setdefault(axes := blocks[kink.axes], []).append((kink.on(axes), quantity))
    return list(groups.values())


def part_arithmetic() -> Arithmetic:
    return Arithmetic(PART_WORK)


class Separable:
    """Blocks that move independently. One leaf with no slopes proves their exact worst case."""

    def __init__(self, groups: Iterable[Legs]) -> None:
        self.denominator, self.blocks, _ = to_blocks(groups)
        self.tables = [tabulate(block, {}, part_arithmetic()) for block in self.blocks]

    def prove(self) -> tuple[Part, Fraction] | None:
        """The part and the most that it can cost, or None if that has no limit."""
        peaks = [_peak(table) for table in self.tables]
        finite = [peak for peak in peaks if peak is not None]
        if len(finite) < len(peaks):
            return None
        leaf = [math.lcm(*(peak.denominator for peak in finite))]
        return Part(self.denominator, self.blocks, [LEAF], [leaf]), sum(
            finite, Fraction(0)
        ) / self.denominator


def _peak(table: RayTable) -> Fraction | None:
    owed, scales = table.liabilities[:, 0], table.rays[:, -1]
    if (owed[scales == 0] > 0).any():
        return None
    owed, scales = owed[scales > 0], scales[scales > 0]
    floors = owed // scales
    top = np.flatnonzero(floors == floors.max())
    return max(map(Fraction, owed[top].tolist(), scales[top].tolist()))


def worst_of(part: Part) -> Fraction | None:
    """The most that the checker will say the part can cost, or None if it will refuse it."""
    leaves = fill_leaves(part, arithmetic := part_arithmetic())
    bounded, costs = check_leaves(part.blocks, part.tree, leaves, arithmetic)
    return highest(costs, leaves[:, 0]) / part.denominator if bounded.all() else None


def write_part(part: Part) -> bytes:
    return msgspec.json.encode(part)


def write_certificate(parts: Iterable[bytes]) -> msgspec.Raw:
    return msgspec.Raw(b'{"parts":[%b]}' % b",".join(parts))


def certify_one_asset(sold: Mapping[Contract, Decimal]) -> msgspec.Raw:
    """The position must have a limit."""
    legs = [(to_kink(contract), quantity) for contract, quantity in sold.items() if quantity != ZERO]
    proof = Separable([legs]).prove() if legs else None
    return write_certificate([write_part(proof[0])] if proof else [])
