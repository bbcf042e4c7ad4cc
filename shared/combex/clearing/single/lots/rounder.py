"""From a fractional optimum to whole lots: by rounding where that will do, and else by the least search."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import snap, to_lots
from combex.clearing.single.lots.candidate import NO_TRADE, Candidate, make_safe
from combex.clearing.single.lots.milp import QUICK_NODES, REACH_LOTS, LotsProblem, best_in_whole_lots
from combex.clearing.single.lp.matching import Level, MatchingLp
from combex.clearing.single.lp.optimum import Optimum
from combex.market.match import Status
from combex.market.order import Market
from combex.market.terms import Terms

_MOST_NODES = 5_000  # A limit in nodes, unlike one in time, gives the same match on any machine.
_SMALL_FILL_LOTS = 1000  # Rounding a larger fill changes it by under a thousandth.
_WASTE_SHARE = 0.001  # Of the surplus. A choice: less is not worth an integer search.
_NOISE = 1e-9  # The LP's tolerance.


class _Fruitless(NamedTuple):
    """A search that found nothing to trade."""

    rules: tuple[object, ...]
    levels: set[tuple[Level, int]]
    status: Status


class Rounder:
    """What is too small to trade stays in the book, so this remembers not to search it in every auction."""

    def __init__(self) -> None:
        self._fruitless: _Fruitless | None = None

    def in_lots(
        self, matching: MatchingLp, optimum: Optimum, market: Market, terms: Terms, deadline: Deadline
    ) -> tuple[Candidate, Status]:
        discount = terms.discount(market.expiry)
        columns = _columns(market, optimum.lots, terms.lot)
        rounded = make_safe(columns, _round(columns, optimum), terms, discount)
        if rounded.priceable and not _wasteful(optimum, rounded):
            return rounded, Status.OPTIMAL

        def problem(loss: float, surplus_nodes: int) -> LotsProblem:
            columns = _columns(market, _hopeful(matching, optimum, loss), terms.lot)
            return LotsProblem(columns, _round(columns, optimum), terms, discount, deadline, surplus_nodes)

        best, allowed = rounded if rounded.priceable else NO_TRADE, _allowance(optimum, terms.lot)
        if optimum.surplus <= allowed:
            return self._search(problem(0.0, 0), best, enough=0.0)
        if _fine(optimum):
            # Fine lots nearly always have a solution close by, on the levels that lose nothing at the duals.
            best, _ = best_in_whole_lots(problem(0.0, QUICK_NODES), best)
            if best.filled and _waste(optimum, best) <= allowed + _WASTE_SHARE * optimum.surplus:
                return best, Status.OPTIMAL
        # A level that loses more on one lot than there is to gain can't be in a better match.
        loss = _waste(optimum, best) / float(terms.lot)
        return self._search(problem(loss, _MOST_NODES), best, enough=optimum.surplus - allowed)

    def _search(self, problem: LotsProblem, best: Candidate, enough: float) -> tuple[Candidate, Status]:
        """A search that is cut short has proven nothing, unless its surplus is `enough` to meet the bound."""
        terms = problem.terms
        rules = (terms.offset, problem.discount, terms.lot, terms.exchange_share)
        levels = {(_level(column), column.lots) for column in problem.columns}
        if (last := self._fruitless) and last.rules == rules and levels <= last.levels:
            return best, last.status
        best, finished = best_in_whole_lots(problem, best)
        if problem.deadline.is_up:
            return best, Status.DEADLINE
        status = Status.OPTIMAL if finished or best.surplus >= enough else Status.DEADLINE
        if not best.filled:
            self._fruitless = _Fruitless(rules, levels, status)
        return best, status


def _fine(optimum: Optimum) -> bool:
    return max(optimum.lots.values()) >= REACH_LOTS


def _allowance(optimum: Optimum, lot: Decimal) -> float:
    """The surplus that is worth no search. Plain rounding to fine lots may lose as much."""
    split = (price for (_, _, price), lots in optimum.lots.items() if snap(lots) is None)
    return _NOISE + (float(lot * sum(split)) if _fine(optimum) else 0.0)


def _waste(optimum: Optimum, found: Candidate) -> float:
    return optimum.surplus - float(found.surplus)


def _wasteful(optimum: Optimum, rounded: Candidate) -> bool:
    """Whether lots are coarse enough, beside this match, for the integer problem to be worth its time."""
    split = [lots for lots in optimum.lots.values() if snap(lots) is None]
    if not split:
        return False
    small_part = min(split) < _SMALL_FILL_LOTS and _waste(optimum, rounded) > _WASTE_SHARE * optimum.surplus
    return small_part or not _fine(optimum)


def _hopeful(matching: MatchingLp, optimum: Optimum, loss: float) -> list[Level]:
    """The optimum's levels, and those that lose no more than this on a unit at the dual prices."""
    costs = optimum.reduced_costs
    others = (level for column, level in matching.levels.items() if costs[column] >= -loss - _NOISE)
    return [*others, *optimum.lots]


def _level(column: Column) -> Level:
    return column.contract, column.side, column.price


def _columns(market: Market, levels: Iterable[Level], lot: Decimal) -> list[Column]:
    wanted = {(contract.id, side, price) for contract, side, price in levels}
    names = {name for name, _, _ in wanted}
    orders = (order for order in market.orders if order.contract.id in names)
    return merge_orders((o for o in orders if (o.contract.id, o.side, o.price) in wanted), lot)


def _round(columns: Iterable[Column], optimum: Optimum) -> list[int]:
    return [to_lots(column.side, optimum.lots.get(_level(column), 0.0), column.lots) for column in columns]
