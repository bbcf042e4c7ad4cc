"""A bound on the surplus of any match: the assets' dual prices, joined into scenarios.

The LP prices each chain apart. Any way of joining the assets' distributions prices every order at once, and
so gives a true bound. It is tight where each basket's level comes out as the LP priced it.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.hedge.baskets import BasketChain
from combex.clearing.basket.hedge.master import HedgeMaster, Stock
from combex.clearing.basket.hedge.options import Prices
from combex.clearing.deadline import Deadline
from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.match import Scenario
from combex.market.terms import OffsetRule

_RECORDED_PRICES = 2000  # More would be most of what an index match costs to send, check and store.
_PRICES, _FEWEST, _MOST = 60_000, 200, 2000  # In all scenarios, and how many of those. More gain little.
_SWEEPS = 8  # Rearranging has settled by then on the Dow chains.


class Joint(NamedTuple):
    """`points` has a row for each asset. `far` weighs each asset's rise without limit."""

    points: Floats
    weights: Floats
    far: Floats

    def of_basket(self, shares: Floats) -> Prices:
        above, below = np.maximum(shares, 0) @ self.far, np.maximum(-shares, 0) @ self.far
        return Prices(shares @ self.points, self.weights, float(below), float(above))

    def bound(self, stock: Stock, baskets: Sequence[BasketChain]) -> float:
        """`stock` must hold every asset of the market, and `baskets` every basket."""
        assets = zip(stock.assets, self.points, self.far.tolist(), strict=True)
        gain = sum(chain.options.gain(Prices(prices, self.weights, 0, far)) for chain, prices, far in assets)
        for chain in baskets:
            gain += chain.options.gain(self.of_basket(np.array(chain.weights_on(stock.tickers))))
        return gain * float(stock.terms.lot)

    def scenarios(self, stock: Stock) -> tuple[Scenario, ...]:
        """None where they would be too many to store."""
        if np.count_nonzero(self.points) > _RECORDED_PRICES:
            return ()
        weights = [_decimal(weight) for weight in self.weights.tolist()]
        if stock.terms.offset is OffsetRule.FREE:
            with exactly():
                weights[int(self.weights.argmax())] += stock.discount - sum(weights)
        found = [
            Scenario(
                {ticker: _decimal(p) for ticker, p in zip(stock.tickers, point, strict=True) if p}, weight
            )
            for point, weight in zip(self.points.T.tolist(), weights, strict=True)
        ]
        rises = [each for each in zip(stock.tickers, self.far.tolist(), strict=True) if each[1]]
        return (
            *found,
            *(Scenario({ticker: Decimal(1)}, _decimal(far), direction=True) for ticker, far in rises),
        )


class ChainPrices:
    """The master's last dual prices, chain by chain."""

    def __init__(self, master: HedgeMaster) -> None:
        self.stock = stock = master.stock
        self.assets = [
            Prices(chain.knots, weights[:-1], 0.0, float(weights[-1]))
            for chain, weights in zip(stock.assets, master.asset_weights(), strict=True)
        ]
        self.baskets = [
            Prices(chain.knots, weights[1:-1], float(weights[0]), float(weights[-1]))
            for chain, weights in zip(stock.baskets, master.basket_weights(), strict=True)
        ]
        free = stock.terms.offset is OffsetRule.FREE
        self._total = float(stock.discount if free else max(each.weights.sum() for each in self.assets))
        self._far = np.array([each.above for each in self.assets])

    def estimates(self, contracts: Iterable[Contract]) -> dict[Contract, float]:
        """The prices of these contracts, and of the others in their chains."""
        stock, named = self.stock, {contract.underlyings for contract in contracts}
        books = [
            (c.columns, c.options, prices) for c, prices in zip(stock.baskets, self.baskets, strict=True)
        ]
        assets = zip(stock.tickers, stock.assets, self.assets, strict=True)
        books += [
            (chain.book, chain.options, prices) for ticker, chain, prices in assets if (ticker,) in named
        ]
        return {
            column.contract: value
            for columns, options, prices in books
            for column, value in zip(columns, options.values(prices).tolist(), strict=True)
        }

    def comonotone(self, shares: Floats) -> Joint:
        """All assets at one quantile, those of negative share from the other end.

        No other joining prices this basket's options as high (Hobson, Laurence and Wang, 2005).
        """
        steps = [_steps(each, share < 0) for each, share in zip(self.assets, shares.tolist(), strict=True)]
        edges = np.unique(np.concatenate([[0.0, 1.0], *(edges for _, edges in steps)]).round(12))
        middles = (edges[1:] + edges[:-1]) / 2
        points = [levels[np.minimum(np.searchsorted(ends, middles), len(ends) - 1)] for levels, ends in steps]
        return Joint(np.array(points), np.diff(edges) * self._total, self._far)

    def rearranged(self, deadline: Deadline) -> Joint:
        """Scenarios of equal weight, reordered asset by asset to bring each basket near its dual prices.

        This is the rearrangement algorithm (Puccetti and Rüschendorf, 2012). An asset with no orders may
        take any prices.
        """
        stock, count = self.stock, min(max(_PRICES // len(self.assets), _FEWEST), _MOST)
        ranked = np.array([_atoms(each, count) for each in self.assets])
        aims = np.array([_atoms(each, count) for each in self.baskets]).reshape(-1, count)
        points = np.where(stock.weights[:1].sum(axis=0)[:, None] < 0, ranked[:, ::-1], ranked)
        for _ in range(_SWEEPS):
            if deadline.is_up:
                break
            misses = stock.weights @ points
            for miss, aim in zip(misses, aims, strict=True):
                miss[np.argsort(miss)] -= aim
            for chain, shares, prices, own in zip(stock.assets, stock.weights.T, points, ranked, strict=True):
                if size := shares @ shares:
                    wanted, before = prices - shares @ misses / size, prices.copy()
                    prices[np.argsort(wanted)] = own
                    if not chain.book:
                        prices[:] = np.maximum(wanted, 0)
                    misses += np.outer(shares, prices - before)
        return Joint(points, np.full(count, self._total / count), self._far)


def _steps(prices: Prices, falling: bool = False) -> tuple[Floats, Floats]:
    """The levels that have weight, in order, and the share of all weight up to each."""
    held = np.flatnonzero(prices.weights > 0)[:: -1 if falling else 1]
    if not len(held):
        return prices.levels[:1], np.ones(1)
    ends = np.cumsum(prices.weights[held])
    return prices.levels[held], ends / ends[-1]


def _atoms(prices: Prices, count: int) -> Floats:
    """The mean level in each of so many equal slices of the weight."""
    levels, ends = _steps(prices)
    edges, ends = np.linspace(0, 1, count + 1), np.append(0, ends)
    areas = np.append(0, np.cumsum(levels * np.diff(ends)))
    return np.asarray(np.clip(np.diff(np.interp(edges, ends, areas)) * count, levels[0], levels[-1]).round(9))


def _decimal(number: float) -> Decimal:
    return Decimal(f"{number:.15g}")
