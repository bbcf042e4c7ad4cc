"""The best cover in whole lots for one order. Quotes and auctions share it, so that a quote is honoured."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from combex.clearing.columns import Column
from combex.clearing.pairs import Pairs
from combex.clearing.single.lots.candidate import make_safe
from combex.clearing.single.lots.program import LotProgram
from combex.clearing.single.lp.shapes import kink_of
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side
from combex.market.terms import Terms

COVER_SECONDS = 0.02
"""The most work for one cover. All but about one in 500 between the Dow chains' strikes end within it."""

_WINDOW = 600  # Levels in one program, over twice the largest Dow market. Its cost grows with the square.
_STRIDE = 150  # Nearby strikes share a window, and still lie in its middle half.


class Cover(NamedTuple):
    lots: Mapping[int, int]
    """By the index of their column."""
    cost: Decimal
    """Exactly what the order must pay for the match to break even at the limits. A sale's is negative."""


class LotCovers:
    """A cover depends only on the columns, the order and the work allowed. More work never makes it worse."""

    def __init__(self, columns: Sequence[Column], terms: Terms, discount: Decimal) -> None:
        self._columns, self._terms, self._discount = columns, terms, discount
        self._pairs = Pairs(columns, terms, discount)
        self._searched = sorted(_near_the_top(columns), key=lambda index: kink_of(columns[index].contract))
        self._programs: dict[int, LotProgram] = {}

    def find(self, contract: Contract, side: Side, lots: int, seconds: float) -> Cover | None:
        """Start from single listed options, which take no time, then search with `seconds` of work."""
        best = self._priced(contract, side, lots, self._pairs.cover(contract, side, lots))
        if seconds > 0:
            window, program = self._program(contract)
            counts = program.best_cover(contract, side, lots, best and best.cost, seconds)
            taken = counts and {index: count for index, count in zip(window, counts, strict=True) if count}
            found = self._priced(contract, side, lots, taken or None)
            if found and (best is None or found.cost < best.cost):
                return found
        return best

    def _program(self, contract: Contract) -> tuple[list[int], LotProgram]:
        columns, searched = self._columns, self._searched
        middle = bisect_left(searched, kink_of(contract), key=lambda index: kink_of(columns[index].contract))
        first = max(0, min(round((middle - _WINDOW / 2) / _STRIDE) * _STRIDE, len(searched) - _WINDOW))
        window = searched[first : first + _WINDOW]
        if first not in self._programs:
            chosen = [columns[index] for index in window]
            self._programs[first] = LotProgram(chosen, [0] * len(chosen), self._terms, self._discount, 0.0)
        return window, self._programs[first]

    def _priced(
        self, contract: Contract, side: Side, lots: int, taken: Mapping[int, int] | None
    ) -> Cover | None:
        """None unless, in exact arithmetic, the lots cover all of the order."""
        if taken is None:
            return None
        with exactly():
            order = Order("", side, contract, lots * self._terms.lot, ZERO)
        columns = [*(self._columns[index] for index in taken), Column(contract, side, ZERO, lots, [order])]
        match = make_safe(columns, [*taken.values(), lots], self._terms, self._discount)
        with exactly():
            whole = (
                sum(quantity for _, quantity in match.filled)
                == sum((lots, *taken.values())) * self._terms.lot
            )
            return Cover(taken, -match.surplus) if whole and (order, order.quantity) in match.filled else None


def _near_the_top(columns: Sequence[Column]) -> list[int]:
    """In a deep book, only the best levels of each contract and side, so that a window spans many strikes."""
    if len(columns) <= _WINDOW:
        return list(range(len(columns)))
    queues = defaultdict(list)
    for index, column in sorted(enumerate(columns), key=lambda each: -each[1].side.sign * each[1].price):
        queues[column.contract.id, column.side].append(index)
    return [index for queue in queues.values() for index in queue[: max(2, _WINDOW // len(queues))]]
