"""From a fractional optimum to whole lots: by rounding where that will do, and else by a search."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import snap, to_lots
from combex.clearing.single.lots.candidate import NO_TRADE, REACH_LOTS, Candidate, better, make_safe
from combex.clearing.single.lp.matching import Level, MatchingLp
from combex.clearing.single.lp.optimum import Optimum
from combex.market.match import Status
from combex.market.order import Market
from combex.market.terms import Terms

_SEARCH_SECONDS = 0.04  # Of work. With the youngest order's cover, an auction then stays under 0.1 s.
_REPEAT_SHARE = 0.1  # After a search that was cut short with nothing, the next is likely to go the same way.
_MOST_LEVELS = 500  # Twice the largest Dow market. A program's cost grows with the square.
_SMALL_FILL_LOTS = 1000  # Rounding a larger fill changes it by under a thousandth.
_WASTE_SHARE = 0.001  # Of the surplus. Where lots are fine, less is not worth a search.
_NOISE = 1e-9  # The LP's tolerance.


class _Fruitless(NamedTuple):
    """A search that found nothing to trade."""

    rules: tuple[object, ...]
    levels: set[tuple[Level, int]]
    status: Status


class Rounder:
    """Orders that cross only in fractions stay in the book, so this remembers not to search them again."""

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
        # numba is slow to import, and fine lots seldom need it.
        from combex.clearing.single.lots.search import add_simple_matches, search_whole_lots

        best = better(NO_TRADE, rounded)
        # A level that loses more on one lot than there is to gain can't be in a better match.
        hopeful = _hopeful(matching, optimum, _waste(optimum, best) / float(terms.lot))
        columns = _columns(market, hopeful[:_MOST_LEVELS], terms.lot)
        rules = (terms.offset, discount, terms.lot, terms.exchange_share)
        levels = {(_level(column), column.lots) for column in columns}
        last = self._fruitless if self._fruitless and self._fruitless.rules == rules else None
        if last and levels <= last.levels and not best.filled:
            return best, last.status
        seconds = _SEARCH_SECONDS * (_REPEAT_SHARE if last and last.status is Status.DEADLINE else 1)
        allowed, start = _allowance(optimum, terms.lot), _round(columns, optimum)
        best, finished, proven = search_whole_lots(
            columns, start, best, terms, discount, allowed, min(seconds, deadline.remaining)
        )
        finished = finished and len(hopeful) <= _MOST_LEVELS
        if not (finished and proven):
            ranks = {level: rank for rank, level in enumerate(hopeful)}
            best = add_simple_matches(market, best, terms, ranks, deadline)
        status = Status.OPTIMAL if finished or _waste(optimum, best) <= allowed + _NOISE else Status.DEADLINE
        if not deadline.is_up:
            self._fruitless = None if best.filled else _Fruitless(rules, levels, status)
        return best, status


def _fine(optimum: Optimum) -> bool:
    return max(optimum.lots.values()) >= REACH_LOTS


def _allowance(optimum: Optimum, lot: Decimal) -> float:
    """The surplus that is worth no search. Plain rounding to fine lots may lose as much."""
    split = (price for (_, _, price), lots in optimum.lots.items() if snap(lots) is None)
    return float(lot * sum(split)) + _WASTE_SHARE * optimum.surplus if _fine(optimum) else 0.0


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
    """The optimum's levels, then those that lose at most this on a unit at the duals, least first."""
    costs = optimum.reduced_costs
    others = [
        column for column in matching.levels if costs[column] >= -loss - _NOISE and matching.lots[column]
    ]
    others.sort(key=costs.__getitem__, reverse=True)
    return list(dict.fromkeys([*optimum.lots, *map(matching.levels.__getitem__, others)]))


def _level(column: Column) -> Level:
    return column.contract, column.side, column.price


def _columns(market: Market, levels: Iterable[Level], lot: Decimal) -> list[Column]:
    wanted = {(contract.id, side, price) for contract, side, price in levels}
    names = {name for name, _, _ in wanted}
    orders = (order for order in market.orders if order.contract.id in names)
    return merge_orders((o for o in orders if (o.contract.id, o.side, o.price) in wanted), lot)


def _round(columns: Iterable[Column], optimum: Optimum) -> list[int]:
    return [to_lots(column.side, optimum.lots.get(_level(column), 0.0), column.lots) for column in columns]
