"""The hedge's side of one market: its chains, what each would trade alone, and the baskets against them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.basket.hedge.auction import HedgeAuction
from combex.clearing.basket.hedge.chains import Chains
from combex.clearing.basket.hedge.floor import Floor
from combex.clearing.basket.hedge.quotes import Request, hedged_prices
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import to_bound
from combex.market.contract import Contract
from combex.market.match import Proposal, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms


class HedgeMarket:
    def __init__(self) -> None:
        self.chains, self._floor, self._auction = Chains(), Floor(), HedgeAuction()

    def update(self, market: Market, terms: Terms) -> None:
        self.chains.update(market, terms)

    @property
    def basket_orders(self) -> tuple[Order, ...]:
        return tuple(reversed(self.chains.youngest))

    def floor(self, deadline: Deadline) -> Proposal:
        return self._floor.propose(self.chains, deadline)

    def propose(self, deadline: Deadline, share: float = 1) -> Proposal:
        """The floor may take all the time, and the baskets this share of what it leaves."""
        floor = self.floor(deadline)
        if not self.chains.baskets:
            return floor
        with suppress(OutOfTime, SolverFailed):
            return self._auction.improve(self.chains, floor, deadline.share(share))
        orders = [*self.chains.youngest, *(order for own in self.chains.assets.values() for order in own)]
        bids = sum(float(order.quantity * order.price) for order in orders if order.side is Side.BUY)
        return replace(floor, status=Status.DEADLINE, bound=to_bound(bids, floor.surplus))

    def prices(
        self, contracts: Sequence[Contract], size: Decimal, deadline: Deadline
    ) -> Iterator[tuple[Request, Decimal]]:
        return hedged_prices(self.chains, self._floor, contracts, size, deadline)
