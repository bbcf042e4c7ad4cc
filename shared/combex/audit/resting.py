"""Resting pricing: no other uniform prices bring the same cash and leave the resting orders less."""

import math
from collections.abc import Container, Sequence
from fractions import Fraction

from combex.audit.discrepancy import require
from combex.market.amounts import TICK
from combex.market.contract import Contract
from combex.market.match import Fill
from combex.market.order import Order


def check_resting_prices(
    filled: Sequence[tuple[Order, Fill]], newcomers: Container[str], exchange_share: Fraction
) -> None:
    """No move of one price, or of two whose cash cancels, may cut the resting orders' gain."""
    if exchange_share == 1 or len({order.id in newcomers for order, _ in filled}) == 1:
        return
    by_contract: dict[Contract, list[tuple[Order, Fill]]] = {}
    for order, fill in filled:
        by_contract.setdefault(order.contract, []).append((order, fill))
    best_cut: dict[bool, Fraction | float] = {True: -math.inf, False: -math.inf}
    for contract, pairs in by_contract.items():
        for step in (1, -1):
            if not all(_has_room(order, fill, step, exchange_share) for order, fill in pairs):
                continue
            paid = {order.id: step * order.side.sign * Fraction(fill.quantity) for order, fill in pairs}
            cash, cut = sum(paid.values()), sum(paid[name] for name in paid if name not in newcomers)
            if cash:
                best_cut[cash > 0] = max(best_cut[cash > 0], Fraction(cut, abs(cash)))
            else:
                require(cut <= 0, f"resting orders in {contract} could trade nearer their limits")
    require(sum(best_cut.values()) <= 0, "resting orders could trade nearer their limits")


def _has_room(order: Order, fill: Fill, step: int, exchange_share: Fraction) -> bool:
    """Whether the uniform price behind this fill can move by more than its rounding."""
    price, limit, rounding = Fraction(fill.price), Fraction(order.price), 2 * Fraction(TICK)
    if step == order.side.sign:
        return step * (limit - price) > rounding
    return step > 0 or price - exchange_share * limit > rounding
