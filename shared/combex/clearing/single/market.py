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
                prices, others = whole.sweep(contracts, side)
            else:
                prices, others = self._solver.warm_lp.solve(
                    market, terms, lambda lp: sweep(lp, contracts, side, lots, in_full), len(contracts)
                )
            for index, average in enumerate(prices):
                if average and (in_full or index in others):
                    order = Order(_TRIAL, side, contracts[index], size, average)
                    prices[index] = None if in_full else others[index]
                    with suppress(OutOfTime, SolverFailed):  # It costs only this quote.
                        if in_full:
                            first = (others.get(index) if lots >= REACH_LOTS else None) or average
                            prices[index] = self._limit_in_full(market, order, first, terms, deadline)
                        elif self._trial(market, order, terms, deadline)[0]:
                            prices[index] = average
            return prices

        bids, asks = limits(Side.SELL), limits(Side.BUY)
        return [Quote(each, size, bid, ask) for each, bid, ask in zip(contracts, bids, asks, strict=True)]

    def _trial(
        self, market: Market, order: Order, terms: Terms, deadline: Deadline
    ) -> tuple[Decimal, Decimal]:
        """How much of the order an auction would fill, and its surplus."""
        trial = replace(market, orders=(*market.orders, order))
        match = self.propose(trial, replace(terms, deadline_seconds=deadline.left()))
        return next((fill.quantity for fill in match.fills if fill.order == _TRIAL), ZERO), match.surplus

    def _limit_in_full(
        self, market: Market, at_average: Order, price: Decimal, terms: Terms, deadline: Deadline
    ) -> Decimal | None:
        """Try the order from `price` on, and give way until all of it trades.

        A part fill shows what its lots cost, and so, with the average, what the rest must be worth.
        """
        side, size = at_average.side, at_average.quantity
        step = max(TICK, to_tick(price * min(terms.lot / size, _FIRST_STEP), "ROUND_UP"))
        for _ in range(_MOST_TRIALS):
            if not 0 < price < 10**WHOLE_DIGITS:
                break
            filled, surplus = self._trial(market, replace(at_average, price=price), terms, deadline)
            if filled == size:
                return Decimal(plain(price))
            with exactly():
                rest = side.sign * (size * at_average.price - filled * price) + surplus
            needed = average_limit(side, rest, size - filled) if filled else None
            if needed is not None and side.sign * (needed - price) > 0:
                price = needed
            else:
                price, step = price + side.sign * step, 2 * step
        return None
