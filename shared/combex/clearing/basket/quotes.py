"""Bids and asks for any basket: what a proven match would pay or charge, confirmed by a trial auction."""

from collections.abc import Callable, Sequence
from decimal import Context, Decimal

from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import average_limit
from combex.market.amounts import ONE, TICK, ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side

Clear = Callable[[Sequence[Column], Deadline], Incumbent]

_ALLOWANCES = tuple(map(Decimal, ("0", "1e-6", "1e-4", "1e-2")))  # Each costs an auction, so they grow fast.
_NEARLY_ALL = 1 - 2e-5  # Allows twice the most that rounding shaves off a sale.
_WIDE = Context(prec=60)  # Far more digits than a price has.


class TrialQuoter:
    """Quotes against `orders`, whose own best match has a surplus of `resting`: 0 once it is taken out."""

    def __init__(self, clear: Clear, orders: Sequence[Order], lot: Decimal, resting: Decimal) -> None:
        self._clear, self._orders, self._lot, self._resting = clear, orders, lot, resting

    def price(
        self, contract: Contract, side: Side, size: Decimal, ceiling: Decimal, deadline: Deadline
    ) -> Decimal | None:
        """The average price at which an order on `side` breaks even for `size`. No ask is above `ceiling`."""
        limit = ceiling if side is Side.BUY else ZERO
        incumbent, filled = self._trial(Order("", side, contract, size, limit), deadline.share(0.5))
        if not filled or (side is Side.BUY and float(filled) < float(size) * _NEARLY_ALL):
            return None
        with exactly():
            cost = side.sign * limit * filled + self._resting - incumbent.surplus
        even = _WIDE.divide(cost, filled if side is Side.BUY else size)
        # The auction at that price may round its fills another way, so it is tried before it is quoted.
        for allowance in _ALLOWANCES:
            price = average_limit(side, _WIDE.fma(allowance, max(abs(even), TICK), even), ONE)
            if price is None:
                return None
            if self._trial(Order("", side, contract, size, price), deadline.share(0.9))[1]:
                return price
        return None

    def _trial(self, probe: Order, deadline: Deadline) -> tuple[Incumbent, Decimal]:
        incumbent = self._clear(merge_orders([*self._orders, probe], self._lot), deadline)
        return incumbent, next((quantity for order, quantity in incumbent.filled if order is probe), ZERO)
