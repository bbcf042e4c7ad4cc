"""Fills in whole lots, and the net liability that they leave: the thing that must be proven safe."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.model.problem import Problem
from combex.clearing.rounding import to_lots
from combex.market.amounts import PLACES, TICK, ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import Proof
from combex.market.order import Side

SHAVES = (None, 0.0, 1e-9, 1e-7, 1e-5)
"""Ever safer ways to round. The first snaps to whole lots; the rest don't, and cut sales by this share."""

_NOISE = 1e-11  # Far above roundoff. Whatever is closer than this is worked out exactly.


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
    def exact_kinks(self) -> list[dict[int, int]]:
        """Each contract's kink in ticks and unscaled, by entry of a point."""
        place = {ticker: index for index, ticker in enumerate(self.problem.assets)}
        with exactly():
            return [
                {
                    place[ticker]: contract.sign * int(weight.scaleb(PLACES))
                    for ticker, weight in contract.weights
                }
                | {len(place): -contract.sign * int(contract.strike.scaleb(PLACES))}
                for contract in self.net
            ]

    @property
    def exact_unit(self) -> Fraction:
        """The money in one lot times one tick."""
        return Fraction(self.problem.terms.lot) * Fraction(TICK)

    @cached_property
    def cash(self) -> Decimal:
        """What the fills bring at their limits."""
        columns = self.problem.columns
        with exactly():
            amounts = (columns[i].side.sign * count * columns[i].price for i, count in self.lots.items())
            return sum(amounts, ZERO) * self.problem.terms.lot

    def liability(self, points: Floats) -> Floats:
        return np.asarray(np.maximum(points @ self.kinks.T, 0) @ self.fills)

    def exceeds(self, offset: Decimal, points: Floats) -> bool:
        """Whether the liability is above the offset at any point, exactly wherever it is close."""
        excess = self.liability(points) - float(offset) / self.problem.money * points[:, -1]
        counts = list(self.net.values())
        for point in points[excess >= -_NOISE * self.gross]:
            scenario = self.problem.scenario(point)
            prices = [scenario.prices.get(ticker, ZERO) for ticker in self.problem.assets]
            prices.append(Decimal(not scenario.direction))
            paying = np.flatnonzero(self.kinks @ point > -_NOISE).tolist()
            with exactly():
                owed = ZERO
                for row in paying:
                    height = sum(slope * prices[axis] for axis, slope in self.exact_kinks[row].items())
                    owed += counts[row] * max(height, ZERO)
                if owed.scaleb(-PLACES) * self.problem.terms.lot > offset * prices[-1]:
                    return True
        return False


@dataclass(frozen=True)
class Proven:
    """A position whose liability never exceeds `offset`."""

    position: NetPosition
    offset: Decimal
    proof: Proof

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
        proof = Proof.MILP if Proof.MILP in (self.proof, other.proof) else Proof.COVER
        with exactly():
            return Proven(NetPosition(self.position.problem, lots), self.offset + other.offset, proof)


@dataclass(frozen=True)
class ProofResult:
    proven: Proven | None
    points: Floats
    """Where the position does worst, as far as the proof saw."""
