"""The search for the best match on any baskets, scenario by scenario, with what it learnt last time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.basket.auction import run_auction
from combex.clearing.basket.master.cutting_planes import CuttingPlanes, WarmStart
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.problem import Problem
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
from combex.market.match import Proposal
from combex.market.order import Market, Side
from combex.market.terms import Terms

_Request = tuple[Contract, Side]

_BOOK_SHARE, _LEAST_SHARE = 0.2, 0.1  # Of a quote's time: for the book, and the least for a side. Empirical.
_CEILING = 1e3  # Times a contract's size: above any real ask, yet within the LP's precision.


class Search:
    """Scenarios, a basis and the last match carry over between auctions."""

    def __init__(self) -> None:
        self._assets: tuple[str, ...] = ()
        self._warm_start: WarmStart | None = None
        self._prover = Prover()
        self._whole_lots = WholeLots()
        self._standing: Standing | None = None

    def propose(self, market: Market, terms: Terms, deadline: Deadline) -> Proposal:
        if self._standing and self._standing.holds_for(market, terms):
            self._standing = replace(self._standing, market=market)
            return self._standing.proposal
        self._standing = None
        if not (columns := merge_orders(market.orders, terms.lot)):
            return NO_FILLS
        incumbent = self._clear(columns, market, terms, deadline)
        proposal = incumbent.proposal()
        if incumbent.extremes:
            self._standing = Standing(market, terms, proposal, incumbent.problem.scales, incumbent.extremes)
        return proposal

    def prices(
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
