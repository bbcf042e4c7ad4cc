"""A market as chains, one for each asset and each basket. An asset's is kept until its orders change."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import WHOLE_LOT, AssetChain
from combex.clearing.basket.hedge.baskets import Basket, BasketChain, payoff_of
from combex.clearing.basket.hedge.master import Stock
from combex.clearing.columns import Column, merge_orders
from combex.market.amounts import ONE
from combex.market.order import Allowance, Market, Order
from combex.market.terms import Terms

MOST_BASKETS = 16  # Each adds to every cell and cut. With many more, the cover is quicker. Empirical.

Offer = tuple[str, Decimal]


def offer_of(order: Order) -> Offer:
    """What stays the same while an order rests, and is filled in part."""
    return order.id, order.price


class Chains:
    def __init__(self) -> None:
        self.terms, self.discount = Terms(), ONE
        self.assets: dict[str, list[Order]] = {}
        self.baskets: dict[Basket, list[Order]] = {}
        self.youngest: list[Order] = []
        """The orders on baskets, the youngest first."""
        self._built: dict[str, AssetChain] = {}
        self._allowances: dict[str, list[Allowance]] = {}

    def update(self, market: Market, terms: Terms) -> None:
        assets: dict[str, list[Order]] = {ticker: [] for ticker in market.underlyings}
        self.baskets, self.youngest = {}, []
        for order in market.orders:
            if len(named := order.contract.underlyings) == 1:
                assets[named[0]].append(order)
            elif order.quantity >= terms.lot:
                self.baskets.setdefault(payoff_of(order.contract).basket, []).append(order)
                self.youngest.append(order)
        self.youngest.reverse()
        terms = replace(terms, deadline_seconds=self.terms.deadline_seconds)
        kept = self._built.items() if terms == self.terms else ()
        allowances = _by_asset(market) if terms.lot >= WHOLE_LOT else {}
        self._built = {
            ticker: chain
            for ticker, chain in kept
            if (assets.get(ticker), allowances.get(ticker))
            == (self.assets[ticker], self._allowances.get(ticker))
        }
        self.assets, self._allowances, self.terms = assets, allowances, terms
        self.discount = terms.discount(market.expiry)

    def asset(self, ticker: str) -> AssetChain:
        if ticker not in self._built:
            allowances = self._allowances.get(ticker, ())
            self._built[ticker] = AssetChain(self.assets[ticker], self.terms, self.discount, allowances)
        return self._built[ticker]

    def basket_columns(self, without: Order | None = None) -> dict[Basket, list[Column]]:
        """The widest baskets first, since nothing else matches those, and among equals the youngest."""
        columns = {
            basket: merge_orders((order for order in orders if order is not without), self.terms.lot)
            for basket, orders in reversed(self.baskets.items())
        }
        return {
            basket: columns[basket] for basket in sorted(columns, key=len, reverse=True) if columns[basket]
        }

    def stock(self, columns: Mapping[Basket, Sequence[Column]], tickers: Iterable[str] = ()) -> Stock:
        """The first few of these baskets, with their assets and `tickers`."""
        baskets = [BasketChain(*each) for each in list(columns.items())[:MOST_BASKETS]]
        named = sorted({*tickers, *(ticker for chain in baskets for ticker, _ in chain.basket)})
        weights = np.array([chain.weights_on(named) for chain in baskets]).reshape(len(baskets), len(named))
        return Stock(
            baskets, named, [self.asset(ticker) for ticker in named], weights, self.terms, self.discount
        )


def _by_asset(market: Market) -> dict[str, list[Allowance]]:
    """Each with the chain of its first order. Rounding to fine lots would overstep one, so they have none."""
    named = {order.id: order.contract.underlyings for order in market.orders} if market.allowances else {}
    found: dict[str, list[Allowance]] = {}
    for each in market.allowances:
        if len(assets := next((named[name] for name in each.orders if name in named), ())) == 1:
            found.setdefault(assets[0], []).append(each)
    return found
