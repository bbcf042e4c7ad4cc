"""One market on one asset: its auctions, and quotes that those auctions honour."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import average_limit
from combex.clearing.single.auction import AuctionSolver
from combex.clearing.single.lots.candidate import REACH_LOTS
from combex.clearing.single.quotes import sweep
from combex.clearing.single.wide import is_wide, reconsider
from combex.market.amounts import TICK, WHOLE_DIGITS, ZERO, exactly, plain, to_tick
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
        deadline = Deadline(terms.deadline_seconds)
        with exactly():
            lots = int(size // terms.lot)
        if lots < REACH_LOTS:
            from combex.clearing.single.lots.quotes import LotQuotes  # numba is slow to import.

            whole = LotQuotes(market, size, terms, deadline)

        def limits(side: Side) -> list[Decimal | None]:
            if lots < REACH_LOTS:
                prices, doubtful = whole.sweep(contracts, side)
                trials = {i: price for i, price in enumerate(prices) if price and (in_full or i in doubtful)}
            else:
                prices, trials = self._solver.warm_lp.solve(
                    market, terms, lambda lp: sweep(lp, contracts, side, lots, in_full), len(contracts)
                )
            for index, price in trials.items():
                order, average = Order(_TRIAL, side, contracts[index], size, price), prices[index] or price
                prices[index] = self._limit_that_trades(market, order, terms, average, in_full, deadline)
            return prices

        bids, asks = limits(Side.SELL), limits(Side.BUY)
        return [Quote(each, size, bid, ask) for each, bid, ask in zip(contracts, bids, asks, strict=True)]

    def _limit_that_trades(
        self, market: Market, order: Order, terms: Terms, average: Decimal, in_full: bool, deadline: Deadline
    ) -> Decimal | None:
        """Try the order in an auction, and give way until it trades. None if time or the solver fails it.

        A part fill shows what its lots cost, and so, with the `average`, what the rest must be worth.
        """
        sign, size, left = order.side.sign, order.quantity, _MOST_TRIALS
        step = max(TICK, to_tick(order.price * min(terms.lot / size, _FIRST_STEP), "ROUND_UP"))
        with suppress(OutOfTime, SolverFailed):
            while left and 0 < order.price < 10**WHOLE_DIGITS:
                trial = replace(market, orders=(*market.orders, order))
                match = self.propose(trial, replace(terms, deadline_seconds=deadline.left()))
                filled = next((fill.quantity for fill in match.fills if fill.order == _TRIAL), ZERO)
                if filled == size or (filled and not in_full):
                    return Decimal(plain(order.price))
                with exactly():
                    rest = sign * (size * average - filled * order.price) + match.surplus
                price = average_limit(order.side, rest, size - filled) if filled else None
                if price is None or sign * (price - order.price) <= 0:
                    price, step = order.price + sign * step, 2 * step
                order, left = replace(order, price=price), left - 1
        return None
