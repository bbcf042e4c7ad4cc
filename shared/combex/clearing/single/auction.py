"""One auction on one asset, from the LP's optimum to an exact proposal."""

import time
from collections.abc import Iterable
from decimal import Decimal

from combex.clearing.columns import Column, merge_orders
from combex.clearing.pricing import price_fills
from combex.clearing.rounding import snap, to_bound, to_lots
from combex.clearing.single.candidate import NO_TRADE, Candidate, make_safe
from combex.clearing.single.chain import Chain, Level
from combex.clearing.single.evidence import bound_from, to_scenarios
from combex.clearing.single.fair_prices import fair_prices
from combex.clearing.single.optimum import Optimum, find_optimum
from combex.clearing.single.resting import Resting
from combex.clearing.single.simplex import OutOfTime
from combex.clearing.single.whole_lots import REACH_LOTS, Problem, best_in_whole_lots
from combex.market.amounts import ZERO
from combex.market.match import Fill, Proof, Proposal, Scenario, Status
from combex.market.order import Market
from combex.market.terms import Terms

_SEARCH_SHARE = 0.9
"""Of the deadline. The rest is for pricing and the check."""

_SMALL_FILL_LOTS = 1000
_WASTE_SHARE = 0.001
_NOISE = 1e-9


class Auctioneer:
    """The warm state of one market."""

    def __init__(self, height: float | None = None) -> None:
        self.resting = Resting(height)
        self._fruitless: tuple[Terms, set[tuple[Level, int]]] | None = None

    def propose(self, market: Market, terms: Terms, started: float) -> Proposal:
        """The deadline runs from `started`, on `time.monotonic`."""
        discount = terms.discount(market.expiry)
        search_deadline = started + _SEARCH_SHARE * terms.deadline_seconds
        try:
            chain, optimum = self.resting.solve(
                market, terms, lambda chain: (chain, find_optimum(chain, market.orders, search_deadline))
            )
        except OutOfTime:
            return _out_of_time(market, discount, started)
        best, status, fills = NO_TRADE, Status.OPTIMAL, tuple[Fill, ...]()
        if optimum.lots:
            best, status = self._in_lots(chain, optimum, market, terms, search_deadline)
        if best.filled:
            total = chain.discount if chain.offset_free else None
            prices = fair_prices(best.filled, optimum.lots, total, started + terms.deadline_seconds)
            fills = price_fills(best.filled, prices, best.debt, terms.exchange_share) or ()
        weights, direction = chain.weights(optimum.reduced_costs)
        return Proposal(
            fills=fills,
            offset=best.offset,
            surplus=best.surplus,
            bound=to_bound(optimum.surplus, best.surplus),
            status=status,
            proof=Proof.EXACT,
            scenarios=to_scenarios(
                market.underlyings[0], weights, direction, discount if chain.offset_free else None
            ),
            seconds=time.monotonic() - started,
        )

    def _in_lots(
        self, chain: Chain, optimum: Optimum, market: Market, terms: Terms, deadline: float
    ) -> tuple[Candidate, Status]:
        discount = terms.discount(market.expiry)
        columns = _columns(market, optimum.lots, terms.lot)
        rounded = make_safe(columns, _round(columns, optimum), terms, discount)
        if rounded.priceable and not _wasteful(optimum, rounded):
            return rounded, Status.OPTIMAL
        best = rounded if rounded.priceable else NO_TRADE
        # A level that loses more on one lot than there is to gain can't be in a better match.
        floor = (float(best.surplus) - optimum.surplus) / float(terms.lot) - _NOISE
        hopeful = [level for column, level in chain.levels.items() if optimum.reduced_costs[column] >= floor]
        columns = _columns(market, [*hopeful, *optimum.lots], terms.lot)
        # What is too small to trade stays in the book, and must not cost a search in every auction.
        question = (terms, {(_level(column), column.lots) for column in columns})
        if self._fruitless and self._fruitless[0] == terms and question[1] <= self._fruitless[1]:
            return best, Status.OPTIMAL
        best = best_in_whole_lots(Problem(columns, _round(columns, optimum), terms, discount, deadline), best)
        if time.monotonic() >= deadline:
            return best, Status.DEADLINE
        if not best.filled:
            self._fruitless = question
        return best, Status.OPTIMAL


def _level(column: Column) -> Level:
    return column.contract, column.side, column.price


def _columns(market: Market, levels: Iterable[Level], lot: Decimal) -> list[Column]:
    wanted = {(contract.id, side, price) for contract, side, price in levels}
    names = {name for name, _, _ in wanted}
    orders = (order for order in market.orders if order.contract.id in names)
    return merge_orders((o for o in orders if (o.contract.id, o.side, o.price) in wanted), lot)


def _round(columns: Iterable[Column], optimum: Optimum) -> list[int]:
    return [to_lots(column.side, optimum.lots.get(_level(column), 0.0), column.lots) for column in columns]


def _wasteful(optimum: Optimum, rounded: Candidate) -> bool:
    """Whether lots are coarse enough, beside this match, for the integer problem to be worth its time."""
    split = [lots for lots in optimum.lots.values() if snap(lots) is None]
    if not split:
        return False
    waste = optimum.surplus - float(rounded.surplus)
    small_part = min(split) < _SMALL_FILL_LOTS and waste > _WASTE_SHARE * optimum.surplus
    return small_part or max(optimum.lots.values()) < REACH_LOTS


def _out_of_time(market: Market, discount: Decimal, started: float) -> Proposal:
    """Any scenario gives a true bound, if a loose one."""
    scenario = Scenario({market.underlyings[0]: ZERO}, discount)
    return Proposal(
        fills=(),
        offset=ZERO,
        surplus=ZERO,
        bound=bound_from(market, [scenario]),
        status=Status.DEADLINE,
        proof=Proof.EXACT,
        scenarios=(scenario,),
        seconds=time.monotonic() - started,
    )
