"""A market in floats, scaled for the solvers.

A scenario is a *point* `(S / scales, 1)`, rescaled to sum to 1. A last entry of 0 is a direction to infinity,
so the simplex of points covers every price with no big-M. An option pays `max(kink·point, 0)`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from combex.clearing.arrays import Flags, Floats, Ints, compiled
from combex.clearing.basket.model.scales import typical_prices
from combex.clearing.columns import Column
from combex.market.amounts import TICK, plain
from combex.market.contract import Contract
from combex.market.match import Scenario
from combex.market.terms import OffsetRule, Terms

NUDGE = 1e-5
"""Offering this share more of an order makes an LP choose the optimal duals that favour it least."""

_SMALLEST, _LARGEST = 1e-4, 1e5  # Nine powers of ten, as the LP's tolerance allows.
_DENSE_ENTRIES = 1 << 20  # 8 MB. Larger markets build the kinks that they need each time.
_MOST_DRIFT = 3.0  # Well inside the tenfold range that a proof's margin covers.


@dataclass(frozen=True)
class Duals:
    """Weights on points. They price every contract, and so bound the surplus."""

    points: Floats
    weights: Floats

    def mix(self, other: "Duals") -> "Duals":
        points, place = np.unique(np.vstack([self.points, other.points]), axis=0, return_inverse=True)
        return Duals(points, np.bincount(place.ravel(), np.concatenate([self.weights, other.weights])) / 2)


class Problem:
    """Each kink's largest entry is 1. A fill is a quantity times its column's norm, in units of `money`."""

    def __init__(
        self,
        columns: Sequence[Column],
        assets: tuple[str, ...],
        terms: Terms,
        discount: Decimal,
        scales: Floats | None = None,
        money: float | None = None,
    ) -> None:
        self.columns, self.assets, self.terms, self.exact_discount = columns, assets, terms, discount
        self.discount = float(discount)
        self.free_offset = terms.offset is OffsetRule.FREE
        self.keys = [(column.contract.id, column.side, column.price) for column in columns]
        place = {ticker: index for index, ticker in enumerate(assets)}
        contracts = [column.contract for column in columns]
        self.widths = np.array([len(contract.weights) for contract in contracts])
        self._starts = np.cumsum(self.widths) - self.widths
        self._assets = np.array([place[ticker] for contract in contracts for ticker in contract.underlyings])
        calls = np.array([contract.sign for contract in contracts])
        weights = np.array([float(weight) for contract in contracts for _, weight in contract.weights])
        strikes = np.array([float(contract.strike) for contract in contracts])
        prices = np.array([float(column.price) for column in columns])
        self.signs = np.array([float(column.side.sign) for column in columns])
        self._typical = self._typical_prices(weights, strikes, prices)
        self.scales = self._typical if scales is None else scales
        weights *= self.scales[self._assets]
        sizes = np.maximum(np.maximum.reduceat(np.abs(weights), self._starts), strikes)
        self._slopes = weights * np.repeat(calls / sizes, self.widths)
        self._constants = -calls * strikes / sizes
        self.objective = self.signs * prices / sizes
        notionals = np.array([float(column.lots) for column in columns]) * float(terms.lot) * sizes
        offered = notionals[notionals > 0] if notionals.any() else sizes
        self.money = money or float(np.median(offered))
        self.norms = sizes / self.money
        self.capacities = notionals / self.money
        self.workable = np.minimum(self.capacities, _LARGEST) * (self.capacities >= _SMALLEST)
        """The capacities that an LP can hold at once: it can't resolve a cent beside a trillion."""
        small = len(columns) * len(assets) <= _DENSE_ENTRIES
        self._dense = self._spread(np.arange(len(columns))) if small else None

    @property
    def has_stale_scales(self) -> bool:
        """Whether the scales given are far from what these orders suggest. Every tolerance rests on them."""
        drift = (self.scales / self._typical)[self._assets]
        return bool(drift.max() > _MOST_DRIFT or drift.min() < 1 / _MOST_DRIFT)

    def without(self, lots: Mapping[int, int]) -> "Problem":
        """What is left after these lots of each column have traded. Columns keep their places."""
        left = [
            replace(column, lots=column.lots - lots.get(index, 0))
            for index, column in enumerate(self.columns)
        ]
        return Problem(left, self.assets, self.terms, self.exact_discount, self.scales)

    def refitted(self, fills: Floats, duals: Duals) -> "Problem | None":
        """The same in a unit of money that suits what trades, if this one doesn't.

        A small order may outbid a large one, so it joins the LP wherever the largest fill leaves room.
        """
        clipped = (fills >= self.workable) & (self.capacities > _LARGEST)
        overlooked, finest = self.capacities[self._overlooked(duals)], 10 * fills.max() / _LARGEST
        within_reach = overlooked[overlooked > 2 * finest * _SMALLEST]
        if clipped.any():
            factor = 10 * self.capacities[clipped].max() / _LARGEST
        elif fills.sum() < 1 and len(overlooked):
            factor = _SMALLEST
        elif len(within_reach):
            factor = within_reach.min() / _SMALLEST / 2
        else:
            return None
        refitted = Problem(
            self.columns, self.assets, self.terms, self.exact_discount, self.scales, factor * self.money
        )
        refitted.objective = self.objective  # They have no unit, and whatever was charged still holds.
        return refitted

    def charging(self, rents: Floats | float) -> "Problem":
        """The same with each column worth so much less to the LP. Exact prices are untouched."""
        charged = copy(self)
        charged.objective = self.objective - rents
        return charged

    def overlooks(self, duals: Duals) -> bool:
        """Whether some order too small for an LP in this unit would trade at the dual prices."""
        return bool(self._overlooked(duals).any())

    def kinks(self, chosen: Ints) -> Floats:
        return self._spread(chosen) if self._dense is None else self._dense[chosen]

    def standard(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The columns on one asset, and for each its asset, slope and constant."""
        columns = np.flatnonzero(self.widths == 1)
        entries = self._starts[columns]
        return columns, self._assets[entries], self._slopes[entries], self._constants[columns]

    def liabilities(self, points: Floats, chosen: Ints) -> Floats:
        """What one unit of fill in each chosen column costs the exchange, with a row for each point."""
        return np.asarray(np.maximum(points @ self.kinks(chosen).T, 0) * self.signs[chosen])

    def exposure(self, fills: Floats) -> tuple[Floats, Floats]:
        """The kinks of the columns that are filled, and their fills, positive where the exchange sells."""
        filled = np.flatnonzero(fills)
        return self.kinks(filled), (self.signs * fills)[filled]

    def reduced_costs(self, duals: Duals) -> Floats:
        """What one unit of fill in each column adds to the surplus, at the prices that the duals give."""
        paid = np.empty(len(self.columns))
        kinks = self._starts, self.widths, self._assets, self._slopes, self._constants
        _price_all(*kinks, np.ascontiguousarray(duals.points.T), duals.weights, duals.weights.copy(), paid)
        return np.asarray(self.objective - self.signs * paid)

    def bound(self, duals: Duals) -> float:
        """No safe match has more surplus than this, in real money, whatever the points and weights are."""
        if self.free_offset:
            duals = Duals(duals.points, duals.weights * self.discount / (duals.weights @ duals.points[:, -1]))
        return float(np.maximum(self.reduced_costs(duals), 0) @ self.capacities) * self.money

    def origin(self) -> Duals:
        """All the weight on every price being 0: a poor bound, but one that takes no solver."""
        return Duals(np.eye(1, len(self.assets) + 1, len(self.assets)), np.array([self.discount]))

    def prices(self, reduced_costs: Floats) -> Floats:
        """The price of each column's contract, in real money, at which the column gains this much."""
        return np.asarray(self.signs * (self.objective - reduced_costs) * self.norms * self.money)

    def reach(self, contract: Contract) -> float:
        """The order of magnitude of what a contract is written on."""
        scales = dict(zip(self.assets, self.scales.tolist(), strict=True))
        basket = sum(abs(float(weight)) * scales[name] for name, weight in contract.weights)
        return float(contract.strike) + float(basket)

    def scenario(self, point: Floats, weight: float = 0.0) -> Scenario:
        cash = float(point[-1]) or 1.0
        prices = zip(self.assets, (point[:-1] * self.scales / cash).tolist(), strict=True)
        return Scenario(
            {ticker: _decimal(price) for ticker, price in prices if price},
            _decimal(weight * cash),
            direction=not point[-1],
        )

    def _overlooked(self, duals: Duals) -> Flags:
        small: Flags = (self.workable == 0) & (self.capacities > 0)
        return small & (self.reduced_costs(duals) > -1e-9) if small.any() else small

    def _spread(self, chosen: Ints) -> Floats:
        widths = self.widths[chosen]
        firsts = self._starts[chosen] - np.cumsum(widths) + widths
        entries = np.repeat(firsts, widths) + np.arange(widths.sum())
        kinks = np.zeros((len(chosen), len(self.assets) + 1))
        kinks[np.repeat(np.arange(len(chosen)), widths), self._assets[entries]] = self._slopes[entries]
        kinks[:, -1] = self._constants[chosen]
        return kinks

    def _typical_prices(self, weights: Floats, strikes: Floats, prices: Floats) -> Floats:
        """Guess each asset's price as though every asset in a basket made up an equal part of its strike."""
        net = np.maximum(np.abs(np.add.reduceat(np.sign(weights), self._starts)), 0.5)
        guesses = np.repeat(np.maximum(strikes + prices, float(TICK)) / net, self.widths) / np.abs(weights)
        # A high bid may have to be paid, but anyone can ask for any price.
        stakes = np.where(self.signs > 0, prices, np.minimum(prices, np.median(prices)))
        stakes = np.repeat(np.maximum(stakes, float(TICK)), self.widths)
        return typical_prices(self._assets, guesses, stakes, len(self.assets))


@compiled
def _price_all(
    starts: Ints,
    widths: Ints,
    assets: Ints,
    slopes: Floats,
    constants: Floats,
    axes: Floats,
    weights: Floats,
    heights: Floats,
    paid: Floats,
) -> None:
    """Each column's payoff summed over weighted points, which are the columns of `axes`."""
    for column in range(len(paid)):
        for point in range(len(weights)):
            heights[point] = constants[column] * axes[-1, point]
        for entry in range(starts[column], starts[column] + widths[column]):
            slope, prices = slopes[entry], axes[assets[entry]]
            for point in range(len(weights)):
                heights[point] += slope * prices[point]
        total = 0.0
        for point in range(len(weights)):
            total += weights[point] * max(heights[point], 0.0)
        paid[column] = total


def _decimal(value: float) -> Decimal:
    text = f"{value:.13g}"
    return Decimal(plain(Decimal(text)) if "e" in text else text)
