"""Keeps a chain in step with a market that is handed over whole each time."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import TypeVar

from combex.clearing.failure import SolverFailed
from combex.clearing.single.lp.matching import MatchingLp
from combex.market.amounts import exactly
from combex.market.order import Market, Order
from combex.market.terms import OffsetRule, Terms

_SPARE_COLUMNS = 256

OTHER_HEIGHTS = (1.0, 1000.0)
"""Other ways to scale the chain, for books that strain the solver's floats."""

Result = TypeVar("Result")


def new_matching_lp(market: Market, terms: Terms, height: float | None = None) -> MatchingLp:
    discount = float(terms.discount(market.expiry))
    return MatchingLp(terms.offset is OffsetRule.FREE, discount, float(terms.lot), height)


class WarmLp:
    """The orders that were last seen, and the chain that holds them."""

    def __init__(self, height: float | None = None) -> None:
        self._height = height
        self._rules: tuple[OffsetRule, Decimal, Decimal] | None = None
        self._chain: MatchingLp | None = None
        self._orders: dict[str, Order] = {}
        self._seen: tuple[Order, ...] = ()

    @property
    def kinks(self) -> list[float]:
        return self._chain.kinks if self._chain else []

    def solve(
        self, market: Market, terms: Terms, work: Callable[[MatchingLp], Result], quoted: int = 0
    ) -> Result:
        """Do some work on the market's chain, or on new ones if the solver fails.

        `quoted` is how many contracts the work may add kinks for. Work that raises may leave the chain in
        any state, so it is kept only on success.
        """
        rules = (terms.offset, terms.discount(market.expiry), terms.lot)
        chain, self._chain = self._chain, None
        # Emptied levels and their kinks stay in the LP, ready for use again, until they outnumber the rest.
        room = 3 * len(market.orders) + quoted + _SPARE_COLUMNS
        if chain is None or rules != self._rules or len(chain.gains) > room:
            chain, self._rules, self._orders = new_matching_lp(market, terms, self._height), rules, {}
        with suppress(SolverFailed):
            result = work(self._update(chain, market, terms))
            self._chain = chain
            return result
        for height in (*OTHER_HEIGHTS, None):
            self._orders = {}
            with suppress(SolverFailed):
                return work(self._update(new_matching_lp(market, terms, height), market, terms))
        raise SolverFailed(f"the LP solver failed on {market.underlyings[0]} {market.expiry}, even from cold")

    def _update(self, chain: MatchingLp, market: Market, terms: Terms) -> MatchingLp:
        """Apply only what has changed since the orders were last seen."""
        if market.orders is self._seen and self._orders:
            return chain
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
        chain.adjust(changes)
        return chain
