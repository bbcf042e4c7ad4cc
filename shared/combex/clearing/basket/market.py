"""One market on several assets, with what its last auction learnt."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.basket.auction import run_auction
from combex.clearing.basket.master.cutting_planes import CuttingPlanes, WarmStart
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.pairs import ListedCovers
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.basket.quotes import TrialQuoter
from combex.clearing.basket.standing import Standing
from combex.clearing.basket.whole_lots import WholeLots
from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.pricing import NO_FILLS
from combex.clearing.rounding import to_price
from combex.market.amounts import ONE
from combex.market.contract import Contract
from combex.market.match import Proposal, Quote
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_Request = tuple[Contract, Side]

_RESERVED_SHARE, _MOST_RESERVED_SECONDS = 0.125, 2.0  # For pricing and the check. Empirical.
_BOOK_SHARE, _LEAST_SHARE = 0.2, 0.1  # Of a quote's time: for the book, and the least for a side. Empirical.
_CEILING = 1e3  # Times a contract's size: above any real ask, yet within the LP's precision.


class BasketMarket:
    """Scenarios, a basis and the last match carry over between auctions. They only speed the next one."""

    def __init__(self) -> None:
        self._assets: tuple[str, ...] = ()
        self._warm_start: WarmStart | None = None
        self._prover = Prover()
        self._whole_lots = WholeLots()
        self._standing: Standing | None = None

    def propose(self, market: Market, terms: Terms) -> Proposal:
        deadline = _deadline_for(terms)
        if self._standing and self._standing.holds_for(market, terms):
            self._standing = replace(self._standing, market=market)
            proposal = self._standing.proposal
        else:
            proposal = self._propose_anew(market, terms, deadline)
        return replace(proposal, seconds=deadline.elapsed)

    def quote(
        self, market: Market, contracts: Sequence[Contract], size: Decimal, terms: Terms
    ) -> list[Quote]:
        """Where time runs out, a side is that of the single options that cover it, or None."""
        deadline = _deadline_for(terms)
        listed = ListedCovers(merge_orders(market.orders, terms.lot), terms, terms.discount(market.expiry))
        prices = {(each, side): listed.price(each, side, size) for each in contracts for side in Side}
        with suppress(OutOfTime):
            for (contract, side), price in self._implied_prices(market, list(prices), size, terms, deadline):
                floor = prices[contract, side]
                if floor is None or side.sign * price < side.sign * floor:
                    prices[contract, side] = price
        return [Quote(each, size, prices[each, Side.SELL], prices[each, Side.BUY]) for each in contracts]

    def _propose_anew(self, market: Market, terms: Terms, deadline: Deadline) -> Proposal:
        self._standing = None
        if not (columns := merge_orders(market.orders, terms.lot)):
            return NO_FILLS
        incumbent = self._clear(columns, market, terms, deadline)
        proposal = incumbent.proposal()
        if incumbent.extremes:
            self._standing = Standing(market, terms, proposal, incumbent.problem.scales, incumbent.extremes)
        return proposal

    def _implied_prices(
        self, market: Market, requests: list[_Request], size: Decimal, terms: Terms, deadline: Deadline
    ) -> Iterator[tuple[_Request, Decimal]]:
        def clear(columns: Sequence[Column], deadline: Deadline) -> Incumbent:
            # A probe's limit says nothing of prices, so a trial keeps the book's scales.
            return self._auction(self._problem(columns, market, terms), deadline)

        if not requests:
            return
        # Empty columns, so that the scales suit the requests as well as the book.
        wanted = [Column(contract, side, ONE, 0, []) for contract, side in requests if side is Side.SELL]
        columns = [*merge_orders(market.orders, terms.lot), *wanted]
        book = self._clear(columns, market, terms, deadline.share(_BOOK_SHARE))
        quoter = TrialQuoter(clear, market.orders, terms.lot, book.surplus)
        for done, (contract, side) in enumerate(requests):
            ceiling = to_price(_CEILING * book.problem.reach(contract))
            share = deadline.share(min(1, max(2 / (len(requests) - done + 1), _LEAST_SHARE)))
            with suppress(OutOfTime):
                if price := quoter.price(contract, side, size, ceiling, share):
                    yield (contract, side), price

    def _clear(
        self, columns: Sequence[Column], market: Market, terms: Terms, deadline: Deadline
    ) -> Incumbent:
        if market.underlyings != self._assets:
            self._warm_start = None
        problem = self._problem(columns, market, terms)
        if problem.has_stale_scales:
            self._warm_start, self._prover = None, Prover()
            problem = self._problem(columns, market, terms)
        return self._auction(problem, deadline)

    def _problem(self, columns: Sequence[Column], market: Market, terms: Terms) -> Problem:
        scales = self._warm_start.scales if self._warm_start else None
        return Problem(columns, market.underlyings, terms, terms.discount(market.expiry), scales)

    def _auction(self, problem: Problem, deadline: Deadline) -> Incumbent:
        planes, incumbent = CuttingPlanes(problem, self._warm_start), Incumbent(problem)
        self._warm_start = None  # Should the solver fail, the next attempt starts cold.
        run_auction(planes, self._prover, self._whole_lots, incumbent, deadline)
        self._assets, self._warm_start = problem.assets, planes.warm_start()
        return incumbent


def _deadline_for(terms: Terms) -> Deadline:
    """Stop early enough to price the match and check it before the deadline."""
    reserved = min(_RESERVED_SHARE * terms.deadline_seconds, _MOST_RESERVED_SECONDS)
    return Deadline(terms.deadline_seconds - reserved)


def warm_up() -> None:
    """Compile the loops, or load them from numba's cache, so that no auction spends its time on that."""
    sides = {"A + B + C": Side.BUY, "A + B": Side.SELL, "C": Side.SELL}
    orders = tuple(
        Order.parse(name, side, Contract("call", name, name.count("+"), date.max), 1, 2 + side.sign)
        for name, side in sides.items()
    )
    BasketMarket().propose(Market(date.max, ("A", "B", "C"), orders), Terms(deadline_seconds=3600))
