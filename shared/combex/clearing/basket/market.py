"""One market on several assets. It chooses between the hedge and the search, and keeps the better answer."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import WHOLE_LOT
from combex.clearing.basket.hedge.auction import fills_order, merit
from combex.clearing.basket.hedge.chains import MOST_BASKETS, Offer, offer_of
from combex.clearing.basket.hedge.market import HedgeMarket
from combex.clearing.basket.hedge.quotes import Request
from combex.clearing.basket.pairs import ListedCovers, best_pair
from combex.clearing.basket.search import Search
from combex.clearing.columns import merge_orders
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.trials import limit_in_full
from combex.market.amounts import ONE
from combex.market.contract import Contract
from combex.market.match import Proposal, Quote, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_RESERVED_SHARE, _MOST_RESERVED_SECONDS = 0.125, 2.0  # For pricing and the check. Empirical.
_FEW_ASSETS, _FEW_ORDERS = 4, 200  # With no more of either, the search is quick, and proves the optimum.
_FEW_ORDERS_IN_LOTS = 40  # A search in whole lots takes a second on two short chains, and the hedge 20 ms.
_LOT_SEARCH_SECONDS = 0.3  # After the hedge. Later customers wait for it, so it is kept short.
_HEDGE_SHARE = 0.25  # Of the time, where the search follows it. The hedge seldom needs as much.
_FLOOR_SECONDS = 0.25  # After a search that took all the time. Some hundreds of chains clear within it.


class BasketMarket:
    """What carries over between auctions only speeds the next one."""

    def __init__(self) -> None:
        self._hedge, self._search = HedgeMarket(), Search()
        self._searched: set[Offer] = set()

    def propose(self, market: Market, terms: Terms) -> Proposal:
        deadline = _deadline_for(terms)
        self._hedge.update(market, terms)
        if self._hedge_leads(market):
            best = self._hedge_first(market, terms, deadline)
        elif (best := self._search.propose(market, terms, deadline)).status is not Status.OPTIMAL:
            after = Deadline(max(deadline.remaining, min(terms.deadline_seconds, _FLOOR_SECONDS)))
            if self._has_few_baskets:
                best = _best_of(best, self._hedge.propose(after))
            else:
                best = _with_fills(best, self._hedge.floor(after))
        return replace(best, seconds=deadline.elapsed)

    def pending(self, market: Market, terms: Terms) -> Proposal:
        """The match that a quote expects to trade first."""
        self._hedge.update(market, terms)
        if self._in_whole_lots and self._hedge_leads(market):
            return self._hedge.pending(market, terms)
        return self.propose(market, terms)

    def quote(
        self,
        market: Market,
        contracts: Sequence[Contract],
        size: Decimal,
        terms: Terms,
        in_full: bool = False,
    ) -> list[Quote]:
        """Where time runs out, a side is that of the single options that cover it, or None."""
        deadline = _deadline_for(terms)
        prices: dict[Request, Decimal] = {}
        for (contract, side), price in self._prices(market, contracts, size, terms, deadline):
            if side.sign * (price - prices.get((contract, side), price)) <= 0:
                prices[contract, side] = price
        if in_full:
            averages, prices = prices, {}
            for (contract, side), price in averages.items():
                with suppress(OutOfTime, SolverFailed):  # It costs only this quote.
                    order = Order("", side, contract, size, price)
                    if limit := limit_in_full(self.propose, market, order, price, terms, deadline):
                        prices[contract, side] = limit
        return [Quote(c, size, prices.get((c, Side.SELL)), prices.get((c, Side.BUY))) for c in contracts]

    @property
    def _has_few_baskets(self) -> bool:
        return len(self._hedge.chains.baskets) <= MOST_BASKETS

    @property
    def _in_whole_lots(self) -> bool:
        return self._hedge.chains.terms.lot >= WHOLE_LOT and self._has_few_baskets

    def _hedge_leads(self, market: Market) -> bool:
        """Among many baskets, only where whole chains stand beside one that is too wide for the search."""
        chains = self._hedge.chains
        few = _FEW_ORDERS_IN_LOTS if chains.terms.lot >= WHOLE_LOT else _FEW_ORDERS
        if len(market.underlyings) <= _FEW_ASSETS and len(market.orders) <= few:
            return False
        return self._has_few_baskets or (
            max(map(len, chains.baskets)) > _FEW_ASSETS
            and sum(map(len, chains.assets.values())) > len(market.orders) / 2
        )

    def _search_follows(self, market: Market) -> bool:
        is_small = len(market.underlyings) <= _FEW_ASSETS or len(market.orders) <= _FEW_ORDERS
        return is_small or not self._has_few_baskets

    def _hedge_first(self, market: Market, terms: Terms, deadline: Deadline) -> Proposal:
        follows = self._search_follows(market)
        best = self._hedge.propose(deadline, _HEDGE_SHARE if follows else 1)
        if best.status is Status.OPTIMAL:
            return best
        if self._in_whole_lots:
            # The bound is seldom met in whole lots. So only a new order that has no fill gets more time.
            youngest = self._hedge.chains.youngest
            self._searched.intersection_update(map(offer_of, youngest))
            new = [order for order in youngest if offer_of(order) not in self._searched]
            unfilled = [order for order in new if not fills_order(best, order)]
            if not unfilled or deadline.is_up:
                return best
            is_passed_over = best.fills and unfilled[0] is youngest[0]
            if is_passed_over and (quoted := self._hedge.as_quoted(market, terms, deadline)):
                return replace(quoted, bound=best.bound, status=best.status, scenarios=best.scenarios)
            if len(unfilled) < len(new):
                return best
            self._searched.update(map(offer_of, new))
            best = _with_fills(best, best_pair(replace(market, orders=self._hedge.basket_orders), terms))
            if any(fills_order(best, order) for order in new):
                return best
            deadline = Deadline(min(deadline.remaining, _LOT_SEARCH_SECONDS))
        if follows:
            with suppress(SolverFailed):
                return _best_of(self._search.propose(market, terms, deadline), best)
        return best

    def _prices(
        self, market: Market, contracts: Sequence[Contract], size: Decimal, terms: Terms, deadline: Deadline
    ) -> Iterator[tuple[Request, Decimal]]:
        """Each is a price at which the auction above would trade."""
        self._hedge.update(market, terms)
        requests = [(contract, side) for contract in contracts for side in Side]
        orders, searched = market.orders, not self._hedge_leads(market)
        with suppress(OutOfTime, SolverFailed):
            if not searched:
                searched = self._search_follows(market) and terms.lot < WHOLE_LOT
                yield from self._hedge.prices(contracts, size, deadline.share(0.5) if searched else deadline)
                orders = self._hedge.basket_orders  # It has found every cover by a standard option.
        if orders:
            listed = ListedCovers(merge_orders(orders, terms.lot), terms, terms.discount(market.expiry))
            yield from ((each, price) for each in requests if (price := listed.price(*each, size)))
        if searched:
            with suppress(OutOfTime):
                yield from self._search.prices(market, requests, size, terms, deadline)


def _with_fills(bounded: Proposal, other: Proposal) -> Proposal:
    """The better match of the two, with the first one's bound and status."""
    if merit(other) <= merit(bounded):
        return bounded
    bound = max(bounded.bound, other.surplus)
    return replace(other, bound=bound, status=bounded.status, scenarios=bounded.scenarios)


def _best_of(first: Proposal, second: Proposal) -> Proposal:
    """The better match, with the better bound."""
    tighter, other = sorted((first, second), key=lambda each: (each.status is not Status.OPTIMAL, each.bound))
    return _with_fills(tighter, other)


def _deadline_for(terms: Terms) -> Deadline:
    """Stop early enough to price the match and check it before the deadline."""
    reserved = min(_RESERVED_SHARE * terms.deadline_seconds, _MOST_RESERVED_SECONDS)
    return Deadline(terms.deadline_seconds - reserved)


def warm_up() -> None:
    """Compile the loops, or load them from numba's cache, so that no auction spends its time on that."""
    for wide in ("A + B + C", "A + B + C + D + E"):  # The second is the hedge's.
        sides = {wide: Side.BUY, wide[:-4]: Side.SELL, wide[-1]: Side.SELL}
        orders = tuple(
            Order.parse(name, side, Contract("call", name, name.count("+"), date.max), 1, 2 + side.sign)
            for name, side in sides.items()
        )
        market = Market(date.max, orders[0].contract.underlyings, orders)
        for terms in (Terms(deadline_seconds=3600), Terms(lot=ONE, deadline_seconds=3600)):
            BasketMarket().propose(market, terms)
