"""Fills in whole lots, and the net liability that they leave: the thing that must be proven safe."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from combex.certificate.format import Part
from combex.clearing.arrays import Floats
from combex.clearing.basket.model.blocks import FloatBlock, blocks_of
from combex.clearing.basket.model.problem import Problem
from combex.clearing.certifying import PART_WORK, Legs, to_kink, write_part
from combex.clearing.rounding import to_lots, to_offset
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side

SHAVES = (None, 0.0, 1e-9, 1e-7, 1e-5)
"""Ever safer ways to round. The first snaps to whole lots; the rest don't, and cut sales by this share."""


class NetPosition:
    """`kinks` and `fills` have a row for each contract that doesn't net to zero, positive where sold."""

    def __init__(self, problem: Problem, lots: Mapping[int, int]) -> None:
        self.problem = problem
        self.lots = {column: count for column, count in lots.items() if count}
        net: dict[Contract, int] = {}
        example: dict[Contract, int] = {}
        for index, count in self.lots.items():
            column = problem.columns[index]
            net[column.contract] = net.get(column.contract, 0) + column.side.sign * count
            example[column.contract] = index
        self.net = {contract: count for contract, count in net.items() if count}
        self.columns = np.array([example[contract] for contract in self.net], np.int64)
        self.kinks = problem.kinks(self.columns)
        quantities = np.array([float(count) for count in self.net.values()]) * float(problem.terms.lot)
        self.fills = quantities * problem.norms[self.columns]
        self.gross = float(np.abs(self.fills).sum())
        self.sold = int((self.fills > 0).sum())
        self.axes = np.append(np.flatnonzero(self.kinks[:, :-1].any(axis=0)), len(problem.assets))
        """The entries of a point that matter: the assets named, and the last."""

    @staticmethod
    def rounded(problem: Problem, fills: Floats, shave: float | None) -> "NetPosition":
        counts = fills / problem.norms / float(problem.terms.lot)
        lots = {}
        noise = 1e-13 * np.minimum(problem.capacities, 1)
        if shave is None:  # A small order inherits the large fills' roundoff, which can exceed a fine lot.
            noise = np.clip(1e-14 * fills.max(), noise, problem.capacities / 2)
        for index in np.flatnonzero(fills > noise).tolist():
            column, count = problem.columns[index], float(counts[index])
            if shave is None or (not shave and fills[index] == problem.capacities[index]):
                lots[index] = to_lots(column.side, count, column.lots)
            elif column.side is Side.BUY:
                lots[index] = min(math.floor(count * (1 - shave)), column.lots)
            else:
                lots[index] = min(math.ceil(count), column.lots)
        return NetPosition(problem, lots)

    def selling_less(self, row: int, cut: int) -> "NetPosition":
        """The same but for up to `cut` lots of one contract's net sales, taken from its lowest bids."""
        columns, contract, lots = self.problem.columns, list(self.net)[row], dict(self.lots)
        cut = min(cut, self.net[contract])
        for index in sorted(lots, key=lambda index: columns[index].price):
            if columns[index].contract == contract and columns[index].side is Side.BUY:
                lots[index], cut = max(lots[index] - cut, 0), max(cut - lots[index], 0)
        return NetPosition(self.problem, lots)

    def widen(self, rays: Floats) -> Floats:
        """Turn rays on this position's own axes into points of the whole market."""
        points = np.zeros((len(rays), len(self.problem.assets) + 1))
        points[:, self.axes] = rays
        return np.asarray(points / points.sum(axis=1, keepdims=True))

    @cached_property
    def legs(self) -> Legs:
        with exactly():
            return [(to_kink(contract), lots * self.problem.terms.lot) for contract, lots in self.net.items()]

    @cached_property
    def blocks(self) -> list[FloatBlock]:
        """On this position's own axes."""
        assets = self.axes[:-1].tolist()
        places = {self.problem.assets[asset]: place for place, asset in enumerate(assets)}
        return blocks_of(self.legs, self.kinks[:, self.axes], places, self.problem.scales[assets].tolist())

    @cached_property
    def cash(self) -> Decimal:
        """What the fills bring at their limits."""
        columns = self.problem.columns
        with exactly():
            amounts = (columns[i].side.sign * count * columns[i].price for i, count in self.lots.items())
            return sum(amounts, ZERO) * self.problem.terms.lot

    def liability(self, points: Floats) -> Floats:
        return np.asarray(np.maximum(points @ self.kinks.T, 0) @ self.fills)

    def proven_by(self, part: Part, worst: Fraction, work: int = PART_WORK) -> "Proven | None":
        """None where the terms allow no offset, and it needs one."""
        if self.problem.free_offset:
            return Proven(self, to_offset(worst), (write_part(part),), work)
        return Proven(self, ZERO, (write_part(part),), work) if worst <= 0 else None


@dataclass(frozen=True)
class Proven:
    """A position whose liability never exceeds `offset`."""

    position: NetPosition
    offset: Decimal
    parts: tuple[bytes, ...]
    """Those of its certificate, as JSON."""
    work: int = PART_WORK
    """What checking them takes, at most."""

    @property
    def size(self) -> int:
        return sum(map(len, self.parts))

    @property
    def debt(self) -> Decimal:
        with exactly():
            return self.offset * self.position.problem.exact_discount

    @property
    def surplus(self) -> Decimal:
        with exactly():
            return self.position.cash - self.debt

    def __add__(self, other: "Proven") -> "Proven":
        """The worst case of a sum is at most the sum of the worst cases."""
        lots = Counter(self.position.lots) + Counter(other.position.lots)
        with exactly():
            return Proven(
                NetPosition(self.position.problem, lots),
                self.offset + other.offset,
                self.parts + other.parts,
                self.work + other.work,
            )


@dataclass(frozen=True)
class ProofResult:
    proven: Proven | None
    points: Floats
    """Where the position does worst, as far as the proof saw."""
