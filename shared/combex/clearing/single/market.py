"""The warm state of one market on one asset."""

from collections.abc import Sequence
from decimal import Decimal

from combex.clearing.single.auction import Auctioneer
from combex.clearing.single.quotes import sweep
from combex.clearing.single.resting import Resting
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market, Side
from combex.market.terms import Terms


class SingleMarket(Auctioneer):
    def quote(
        self, market: Market, contracts: Sequence[Contract], size: Decimal, terms: Terms
    ) -> list[Quote]:
        resting, self.resting = self.resting, Resting()
        chain = resting.chain_for(market, terms, len(contracts))
        bids, asks = (sweep(chain, contracts, float(size), side) for side in (Side.SELL, Side.BUY))
        self.resting = resting
        return [
            Quote(contract, size, bid, ask) for contract, bid, ask in zip(contracts, bids, asks, strict=True)
        ]
