"""One market on one asset: its auctions, and quotes that those auctions honour."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.single.auction import AuctionSolver
from combex.clearing.single.quotes import sweep
from combex.clearing.single.wide import is_wide, reconsider
from combex.market.amounts import TICK, WHOLE_DIGITS, exactly, plain, to_tick
from combex.market.contract import Contract
from combex.market.match import Proposal, Quote, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_TRIAL = "\0trial"
_MOST_TRIALS = 24  # The step doubles each time, so the last is millions of times the first.
_FIRST_STEP = Decimal("0.001")  # Of the price. It caps the first step for a size of a few lots.


class SingleMarket:
    def __init__(self) -> None:
        self._solver = AuctionSolver()

    def propose(self, market: Market, terms: Terms) -> Proposal:
        deadline = Deadline(terms.deadline_seconds)
        try:
            proposal = self._solver.propose(market, terms, deadline)
        except SolverFailed:
            return reconsider(None, market, terms, deadline)
        # No LP is kept when the usual one failed, and that too calls for a second opinion.
        kinks = self._solver.warm_lp.kinks
        if proposal.status is Status.OPTIMAL and (not kinks or is_wide(kinks)):
            return reconsider(proposal, market, terms, deadline)
        return proposal

    def quote(
        self,
        market: Market,
        contracts: Sequence[Contract],
        size: Decimal,
        terms: Terms,
        in_full: bool = False,
    ) -> list[Quote]:
        with exactly():
            lots = int(size // terms.lot)

        def limits(side: Side) -> list[Decimal | None]:
            prices, doubtful = self._solver.warm_lp.solve(
                market, terms, lambda lp: sweep(lp, contracts, side, lots, in_full), len(contracts)
            )
            for index, price in doubtful.items():
                order = Order(_TRIAL, side, contracts[index], size, price)
                prices[index] = self._limit_that_trades(market, order, terms, size if in_full else terms.lot)
            return prices

        bids, asks = limits(Side.SELL), limits(Side.BUY)
        return [Quote(each, size, bid, ask) for each, bid, ask in zip(contracts, bids, asks, strict=True)]

    def _limit_that_trades(
        self, market: Market, order: Order, terms: Terms, least: Decimal
    ) -> Decimal | None:
        """Try the order in an auction, and give way by growing steps until `least` of it trades."""
        sign, quoted = order.side.sign, order.price
        step = max(TICK, to_tick(quoted * min(terms.lot / order.quantity, _FIRST_STEP), "ROUND_UP"))
        for trial in range(_MOST_TRIALS):
            fills = self.propose(replace(market, orders=(*market.orders, order)), terms).fills
            if any(fill.order == _TRIAL and fill.quantity >= least for fill in fills):
                return Decimal(plain(order.price))
            order = replace(order, price=quoted + sign * step * 2**trial)
            if not 0 < order.price < 10**WHOLE_DIGITS:
                break
        return None
