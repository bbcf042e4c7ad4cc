"""A match whose orders were requoted before it could be held. Its certificate stands, and its prices move."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.pricing import price_fills, surplus_of
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import Outdated, Proposal, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_Queues = dict[tuple[Contract, Side], list[Order]]


def reprice(outdated: Outdated, market: Market, terms: Terms) -> Proposal | None:
    """Fill the whole market, if it offers just what the outdated match filled, and that still pays.

    None also where requotes took more than some basket order gained, since it might now trade at the others'
    expense. So the result is short of the best by at most what the outdated match was, and what they took.
    """
    old, before, now = outdated.proposal, _queues(outdated.orders), _queues(market.orders)
    quantities = {order.id: order.quantity for order in market.orders}
    if any(fill.legs for fill in old.fills) or any(
        a.used(quantities) > a.quantity for a in market.allowances
    ):
        return None
    paid = {fill.order: fill.price for fill in old.fills}
    with exactly():
        if _totals(before) != _totals(now) or any(order.quantity % terms.lot for order in market.orders):
            return None
        taken = sum(max(_cash(before[key]) - _cash(now[key]), ZERO) for key in now)
        baskets = [order for order in outdated.orders if len(order.contract.underlyings) > 1]
        gains = [order.side.sign * (order.price - paid[order.id]) * order.quantity for order in baskets]
        if taken > min(gains, default=ZERO):
            return None
        given = sum((_most_given(before[key], now[key]) for key in now), ZERO)
        debt, bound = old.offset * terms.discount(market.expiry), old.bound + given
    filled = [(order, order.quantity) for order in market.orders]
    prices = {order.contract: float(paid[order.id]) for order in outdated.orders}
    if not (fills := price_fills(filled, prices, debt, terms.exchange_share)):
        return None
    repriced = replace(old, fills=fills, surplus=surplus_of(filled, debt), bound=bound)
    return replace(repriced, status=Status.DEADLINE, seconds=0.0, self_trades=())


def _queues(orders: Iterable[Order]) -> _Queues:
    queues: _Queues = defaultdict(list)
    for order in orders:
        queues[order.contract, order.side].append(order)
    return queues


def _totals(queues: _Queues) -> dict[tuple[Contract, Side], Decimal]:
    return {key: sum((order.quantity for order in queue), ZERO) for key, queue in queues.items()}


def _cash(queue: list[Order]) -> Decimal:
    return sum((order.side.sign * order.price * order.quantity for order in queue), ZERO)


def _most_given(before: list[Order], now: list[Order]) -> Decimal:
    """The most that the new limits can add to any match."""
    worst = min(order.side.sign * order.price for order in before)
    return sum((max(order.side.sign * order.price - worst, ZERO) * order.quantity for order in now), ZERO)
