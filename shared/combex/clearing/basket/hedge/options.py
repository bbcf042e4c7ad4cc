"""A chain's columns as arrays, and what they are worth at dual prices."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, compiled
from combex.clearing.columns import Column


class Prices(NamedTuple):
    """Weights on a chain's levels, and on a level that falls, or rises, without limit."""

    levels: Floats
    weights: Floats
    below: float
    above: float


class Options(NamedTuple):
    """Each pays `max(slope * level + constant, 0)`. Its sign is 1 where the exchange would sell it."""

    signs: Floats
    prices: Floats
    lots: Floats
    slopes: Floats
    constants: Floats

    @staticmethod
    def of(columns: Sequence[Column], planes: Sequence[tuple[float | Fraction, ...]]) -> "Options":
        rows = [(c.side.sign, c.price, c.lots, *plane) for c, plane in zip(columns, planes, strict=True)]
        return Options(*np.array(rows, float).reshape(-1, 5).T.copy())

    def values(self, prices: Prices) -> Floats:
        far = np.maximum(self.slopes * prices.above, -self.slopes * prices.below)
        _add_payoffs(far, self.slopes, self.constants, np.ascontiguousarray(prices.levels), prices.weights)
        return far

    def gain(self, prices: Prices) -> float:
        """What the orders would gain, each on its own, per unit of a lot."""
        return float(self.lots @ np.maximum(self.signs * (self.prices - self.values(prices)), 0))


@compiled
def _add_payoffs(values: Floats, slopes: Floats, constants: Floats, levels: Floats, weights: Floats) -> None:
    for index in range(len(levels)):
        for option in range(len(values)):
            values[option] += weights[index] * max(slopes[option] * levels[index] + constants[option], 0.0)
