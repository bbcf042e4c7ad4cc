"""One market on one asset: its auctions, and quotes that those auctions honour."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.single.auction import AuctionSolver
from combex.clearing.single.lots.candidate import REACH_LOTS
from combex.clearing.single.quotes import sweep
from combex.clearing.single.wide import is_wide, reconsider
from combex.clearing.trials import limit_in_full, try_order
from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.match import Proposal, Quote, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms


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
        deadline = Deadline(terms.deadline_seconds)
        with exactly():
            lots = int(size // terms.lot)
        if lots < REACH_LOTS:
            from combex.clearing.single.lots.quotes import LotQuotes  # numba is slow to import.

            whole = LotQuotes(market, size, terms, deadline)

        def limits(side: Side) -> list[Decimal | None]:
            if lots < REACH_LOTS:
                prices, others = whole.sweep(contracts, side)
            else:
                prices, others = self._solver.warm_lp.solve(
                    market, terms, lambda lp: sweep(lp, contracts, side, lots, in_full), len(contracts)
                )
            for index, average in enumerate(prices):
                if average and (in_full or index in others):
                    order = Order("", side, contracts[index], size, average)
                    prices[index] = None if in_full else others[index]
                    with suppress(OutOfTime, SolverFailed):  # It costs only this quote.
                        if in_full:
                            first = (others.get(index) if lots >= REACH_LOTS else None) or average
                            prices[index] = limit_in_full(self.propose, market, order, first, terms, deadline)
                        elif try_order(self.propose, market, order, terms, deadline)[0]:
                            prices[index] = average
            return prices

        bids, asks = limits(Side.SELL), limits(Side.BUY)
        return [Quote(each, size, bid, ask) for each, bid, ask in zip(contracts, bids, asks, strict=True)]
