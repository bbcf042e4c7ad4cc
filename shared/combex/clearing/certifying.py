"""Writing certificates: from options in fractions to the integers of the format."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from combex.certificate.checker import RayTable, tabulate
from combex.certificate.format import LEAF, Block, Part
from combex.certificate.integers import Arithmetic
from combex.market.amounts import ZERO
from combex.market.contract import Contract
from combex.market.order import connect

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


@lru_cache(maxsize=1 << 14)  # The contracts of some large markets.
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
        rows = []
        for slopes in leaves:
            scaled = [
                Fraction(slope) * self.denominator / f for slope, f in zip(slopes, self.factors, strict=True)
            ]
            common = math.lcm(*(slope.denominator for slope in scaled))
            rows.append([common, *(int(slope * common) for slope in scaled)])
        return Part(self.denominator, self.blocks, list(tree), rows)


def to_blocks(groups: Iterable[Sequence[tuple[Kink, Exact]]]) -> Blocks:
    """A block for each group of kinks on the same axes, with the quantity sold of each.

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


class Separable:
    """Options on assets linked at most in twos. One leaf with no slopes proves their exact worst case."""

    def __init__(self, legs: Sequence[tuple[Kink, Exact]]) -> None:
        linked = connect(tuple(axis[0][0] for axis in kink.axes) for kink, _ in legs)
        groups: dict[tuple[str, ...], list[tuple[Kink, Exact]]] = {}
        for kink, quantity in legs:
            tickers = linked[kink.axes[0][0][0]]
            groups.setdefault(tickers, []).append((kink.on(tuple(((t, 1),) for t in tickers)), quantity))
        self.denominator, self.blocks, _ = to_blocks(groups.values())
        self.tables = [tabulate(block, {}, Arithmetic()) for block in self.blocks]

    def prove(self) -> tuple[Part, Fraction] | None:
        """The part and the most that it can cost, or None if that has no limit."""
        peaks = [_peak(table) for table in self.tables]
        finite = [peak for peak in peaks if peak is not None]
        if len(finite) < len(peaks):
            return None
        leaf = [math.lcm(*(peak.denominator for peak in finite))] + [0] * sum(
            len(b.axes) for b in self.blocks
        )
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


def write_part(part: Part) -> bytes:
    return msgspec.json.encode(part)


def write_certificate(parts: Iterable[bytes]) -> msgspec.Raw:
    return msgspec.Raw(b'{"parts":[%b]}' % b",".join(parts))


def certify_one_asset(sold: Mapping[Contract, Decimal]) -> msgspec.Raw:
    """The position must have a limit."""
    legs = [(to_kink(contract), quantity) for contract, quantity in sold.items() if quantity != ZERO]
    proof = Separable(legs).prove() if legs else None
    return write_certificate([write_part(proof[0])] if proof else [])
