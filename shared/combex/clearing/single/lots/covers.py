"""The best cover in whole lots for one order. Quotes and auctions share it, so that a quote is honoured."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from combex.clearing.columns import Column
from combex.clearing.pairs import Pairs
from combex.clearing.pricing import can_price, limits_of
from combex.clearing.rounding import average_limit
from combex.clearing.single.lots.candidate import make_safe
from combex.clearing.single.lots.program import LotProgram
from combex.clearing.single.lp.shapes import kink_of
from combex.market.amounts import WHOLE_DIGITS, ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side
from combex.market.terms import Terms

COVER_SECONDS = 0.02
"""The most work for one cover. All but about one in 500 between the Dow chains' strikes end within it."""

_HIGHEST = Decimal(10**WHOLE_DIGITS)
WINDOW = 600  # Levels in one program, over twice the largest Dow market. Its cost grows with the square.
_STRIDE = 150  # Nearby strikes share a window, and still lie in its middle half.


class Cover(NamedTuple):
    lots: Mapping[int, int]
    """By the index of their column."""
    cost: Decimal
    """Exactly what the order must pay for the match to break even at the limits. A sale's is negative."""
    uniform_cost: Decimal
    """The same at uniform prices. It is more where one contract trades at two limits."""


class LotCovers:
    """A cover depends only on the columns, the order and the work allowed. More work never makes it worse."""

    def __init__(self, columns: Sequence[Column], terms: Terms, discount: Decimal) -> None:
        self._columns, self._terms, self._discount = columns, terms, discount
        self._pairs = Pairs(columns, terms, discount)
        self._searched = sorted(near_the_top(columns), key=lambda index: kink_of(columns[index].contract))
        self._programs: dict[int, LotProgram] = {}

    def find(self, contract: Contract, side: Side, lots: int, seconds: float) -> Cover | None:
        """Start from single listed options, which take no time, then search with `seconds` of work.

        Rivals, on the order's own side of its contract, can help to cover it, but may rule out any price.
        """
        best = self._priced(contract, side, lots, self._pairs.cover(contract, side, lots))
        for with_rivals in (True, False) if seconds > 0 else ():
            window, program = self._program(contract)
            counts = program.best_cover(contract, side, lots, best and best.cost, with_rivals, seconds)
            taken = counts and {index: count for index, count in zip(window, counts, strict=True) if count}
            if not taken:
                break
            if found := self._priced(contract, side, lots, taken):
                # One lot can't fill in part, so its uniform price is the only one that it can have.
                return found if best is None or lots > 1 or found.uniform_cost < best.cost else best
        return best

    def _program(self, contract: Contract) -> tuple[list[int], LotProgram]:
        columns, searched = self._columns, self._searched
        middle = bisect_left(searched, kink_of(contract), key=lambda index: kink_of(columns[index].contract))
        first = max(0, min(round((middle - WINDOW / 2) / _STRIDE) * _STRIDE, len(searched) - WINDOW))
        window = searched[first : first + WINDOW]
        if first not in self._programs:
            chosen = [columns[index] for index in window]
            self._programs[first] = LotProgram(chosen, [0] * len(chosen), self._terms, self._discount, 0.0)
        return window, self._programs[first]

    def _priced(
        self, contract: Contract, side: Side, lots: int, taken: Mapping[int, int] | None
    ) -> Cover | None:
        """None unless, in exact arithmetic, the lots cover all of the order, and can have uniform prices."""
        if taken is None:
            return None
        terms, limit = self._terms, _HIGHEST if side is Side.BUY else ZERO  # It goes ahead of any rival.
        with exactly():
            order = Order("", side, contract, lots * terms.lot, limit)
            columns = [
                *(self._columns[index] for index in taken),
                Column(contract, side, limit, lots, [order]),
            ]
            match = make_safe(columns, [*taken.values(), lots], terms, self._discount)
            if (
                match.merit[1] != sum((lots, *taken.values())) * terms.lot
                or (order, order.quantity) not in match.filled
            ):
                return None
            cost = limit * order.quantity - match.surplus
            if terms.exchange_share == 1 or len({column.contract.id for column in columns}) == len(columns):
                return Cover(taken, cost, cost)
            limits = limits_of(match.filled)
            own = limits.pop(contract)
            owed = match.debt - sum(each.sold * each.best for each in limits.values())
        # The order's contract has one price, which must raise what is owed and suit those whom it meets.
        met = own.ask if side is Side.BUY else own.bid
        raised = average_limit(side, owed, side.sign * own.sold) if side.sign * own.sold > 0 else met
        if raised is None:
            return None
        order = replace(order, price=side.sign * max(side.sign * raised, side.sign * (met or raised)))
        filled = [(each if each.id else order, quantity) for each, quantity in match.filled]
        with exactly():
            uniform_cost = max(cost, side.sign * order.price * order.quantity)
        return Cover(taken, cost, uniform_cost) if can_price(filled, match.debt, ZERO) else None


def near_the_top(columns: Sequence[Column]) -> list[int]:
    """In a deep book, only the best levels of each contract and side, so that a window spans many strikes."""
    if len(columns) <= WINDOW:
        return list(range(len(columns)))
    queues = defaultdict(list)
    for index, column in sorted(enumerate(columns), key=lambda each: -each[1].side.sign * each[1].price):
        queues[column.contract.id, column.side].append(index)
    return [index for queue in queues.values() for index in queue[: max(2, WINDOW // len(queues))]]
