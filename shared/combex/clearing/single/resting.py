"""Keeps a chain in step with a market that is handed over whole each time."""

from decimal import Decimal

from combex.clearing.single.chain import Chain
from combex.market.amounts import exactly
from combex.market.order import Market, Order
from combex.market.terms import OffsetRule, Terms

_SPARE_COLUMNS = 256


def new_chain(market: Market, terms: Terms) -> Chain:
    return Chain(terms.offset is OffsetRule.FREE, float(terms.discount(market.expiry)), float(terms.lot))


class Resting:
    """The orders that were last seen, and the chain that holds them."""

    def __init__(self) -> None:
        self._rules: tuple[OffsetRule, Decimal, Decimal] | None = None
        self._chain: Chain | None = None
        self._orders: dict[str, Order] = {}

    def chain_for(self, market: Market, terms: Terms, quoted: int = 0) -> Chain:
        """Apply only what has changed. `quoted` is how many contracts the caller may add kinks for."""
        rules = (terms.offset, terms.discount(market.expiry), terms.lot)
        chain = self._chain
        # Emptied levels and their kinks stay in the LP, ready for use again, until they outnumber the rest.
        room = 3 * len(market.orders) + quoted + _SPARE_COLUMNS
        if chain is None or rules != self._rules or len(chain.gains) > room:
            chain = self._chain = new_chain(market, terms)
            self._rules, self._orders = rules, {}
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
