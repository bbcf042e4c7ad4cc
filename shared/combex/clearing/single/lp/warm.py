"""Keeps an LP in step with a market that is handed over whole each time."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import TypeVar

from combex.clearing.failure import SolverFailed
from combex.clearing.single.lp.matching import MatchingLp
from combex.market.amounts import exactly
from combex.market.order import Market, Order
from combex.market.terms import OffsetRule, Terms

_SPARE_COLUMNS = 256  # So that a small book is not rebuilt every few orders.

OTHER_HEIGHTS = (1.0, 1000.0)  # Other ways to scale the LP, for books that strain the solver's floats.

Result = TypeVar("Result")


class WarmLp:
    """The orders that were last seen, and the LP that holds them."""

    def __init__(self, height: float | None = None) -> None:
        self._height = height
        self._rules: tuple[OffsetRule, Decimal, Decimal] | None = None
        self._matching: MatchingLp | None = None
        self._orders: dict[str, Order] = {}
        self._seen: tuple[Order, ...] = ()

    @property
    def kinks(self) -> list[float]:
        return self._matching.kinks if self._matching else []

    def solve(
        self, market: Market, terms: Terms, work: Callable[[MatchingLp], Result], quoted: int = 0
    ) -> Result:
        """Do some work on the market's LP, or on new ones if the solver fails.

        `quoted` is how many contracts the work may add kinks for. Work that raises may leave the LP in
        any state, so it is kept only on success.
        """
        rules = (terms.offset, terms.discount(market.expiry), terms.lot)
        matching, self._matching = self._matching, None
        # Emptied levels and their kinks stay in the LP, ready for use again, until they outnumber the rest.
        room = 3 * len(market.orders) + quoted + _SPARE_COLUMNS
        if matching is None or rules != self._rules or len(matching.objective) > room:
            matching, self._rules, self._orders = MatchingLp(market, terms, self._height), rules, {}
        with suppress(SolverFailed):
            result = work(self._update(matching, market, terms))
            self._matching = matching
            return result
        for height in (*OTHER_HEIGHTS, None):
            self._orders = {}
            with suppress(SolverFailed):
                return work(self._update(MatchingLp(market, terms, height), market, terms))
        raise SolverFailed(f"the LP solver failed on {market.underlyings[0]} {market.expiry}, even from cold")

    def _update(self, matching: MatchingLp, market: Market, terms: Terms) -> MatchingLp:
        """Apply only what has changed since the orders were last seen."""
        if market.orders is self._seen and self._orders:
            return matching
        self._seen = tuple(market.orders)
        before, self._orders = self._orders, {order.id: order for order in market.orders}
        arrived, left = [], []
        for order in market.orders:
            old = before.pop(order.id, None)
            if old is None or (old is not order and old != order):
                arrived.append(order)
                if old is not None:
                    left.append(old)
        with exactly():
            changes = [(order, -int(order.quantity // terms.lot)) for order in (*left, *before.values())]
            changes += [(order, int(order.quantity // terms.lot)) for order in arrived]
        matching.adjust(changes)
        return matching
