"""Quotes for a size of few lots: what the best cover in whole lots would really cost."""

from collections.abc import Sequence
from decimal import Decimal

from combex.clearing.columns import merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import average_limit
from combex.clearing.single.lots.covers import COVER_SECONDS, LotCovers
from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.order import Market, Side
from combex.market.terms import Terms

_SHARED_SECONDS = 0.06  # Of work, shared evenly. A whole chain of hard covers then still takes under 0.25 s.
_LEAST_SECONDS = 0.0003  # A few nodes, which is all that most covers at a listed strike take.


class LotQuotes:
    def __init__(self, market: Market, size: Decimal, terms: Terms, deadline: Deadline) -> None:
        self._columns = merge_orders(market.orders, terms.lot)
        self._covers = LotCovers(self._columns, terms, terms.discount(market.expiry))
        self._size, self._deadline = size, deadline
        with exactly():
            self._lots = int(size // terms.lot)

    def sweep(
        self, contracts: Sequence[Contract], side: Side
    ) -> tuple[list[Decimal | None], dict[int, Decimal | None]]:
        """Average prices, and by index, where only a part of the size could trade at one, a sure one.

        Each quote has its own share of the work. Past the deadline, the rest come from single options.
        """
        share = min(COVER_SECONDS, max(_LEAST_SECONDS, _SHARED_SECONDS / 2 / max(len(contracts), 1)))
        prices: list[Decimal | None] = []
        doubtful = {}
        for index, contract in enumerate(contracts):
            cover = self._covers.find(contract, side, self._lots, 0 if self._deadline.is_up else share)
            if cover is None:
                prices.append(None)
                continue
            sure = average_limit(side, cover.uniform_cost, self._size)
            prices.append(sure if self._lots == 1 else average_limit(side, cover.cost, self._size))
            if prices[-1] != sure:
                doubtful[index] = sure
        return prices, doubtful
