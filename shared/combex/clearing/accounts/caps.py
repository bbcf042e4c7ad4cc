"""Markets whose orders are cut down, so that a solver that knows nothing of allowances keeps them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.pricing import price_fills, surplus_of
from combex.market.amounts import ZERO, exactly
from combex.market.match import Proposal
from combex.market.order import Allowance, Market, Order, Side
from combex.market.terms import Terms

Caps = dict[str, Decimal]
"""By order id, the most that may trade."""


def capped(market: Market, caps: Mapping[str, Decimal]) -> Market:
    orders = [
        replace(order, quantity=caps[order.id])
        if order.id in caps and caps[order.id] < order.quantity
        else order
        for order in market.orders
    ]
    return replace(market, orders=tuple(order for order in orders if order.quantity))


def each_within(market: Market, lot: Decimal) -> Market:
    """No one order is larger than its allowance. That loses no match, and is often all that is needed."""
    caps: Caps = {}
    with exactly():
        for allowance in market.allowances:
            caps.update(dict.fromkeys(allowance.orders, allowance.quantity // lot * lot))
    return capped(market, caps) if caps else market


def share_out(allowance: Allowance, wanted: Mapping[str, float], lot: Decimal) -> Caps:
    """The whole allowance, in lots, in proportion to what is wanted of each order, by largest remainder."""
    with exactly():
        lots = int(allowance.quantity // lot)
        used = {order: wanted[order] for order in allowance.orders if wanted.get(order, 0) > 0}
        total = sum(used.values())
        shares = {order: lots * (quantity / total) for order, quantity in used.items()}
        counts = dict.fromkeys(allowance.orders, 0)
        for order, share in shares.items():
            counts[order] = min(int(share), lots)
            lots -= counts[order]
        for order in sorted(shares, key=lambda order: counts[order] - shares[order])[:lots]:
            counts[order] += 1
        return {order: count * lot for order, count in counts.items()}


def restore_priority(proposal: Proposal, market: Market, terms: Terms) -> Proposal:
    """Hand fills back to orders that were passed over for a cap, while their allowance has room.

    The net sales stay as they were, and so do the offset and the certificate.
    """
    traded = {fill.order: fill.quantity for fill in proposal.fills}
    orders = {order.id: order for order in market.orders}
    queues: dict[tuple[str, Side], list[Order]] = {
        (orders[o].contract.id, orders[o].side): [] for o in traded
    }
    for order in market.orders:
        if (queue := queues.get((order.contract.id, order.side))) is not None:
            queue.append(order)
    under = {order: index for index, each in enumerate(market.allowances) for order in each.orders}
    with exactly():
        room = [each.quantity - each.used(traded) for each in market.allowances]
        before, moved = dict(traded), True
        while moved:  # Each move is up a queue, and may leave room for one in another queue.
            moved = sum(_refill(queue, traded, under, room, terms.lot) for queue in queues.values()) > 0
        filled = [(orders[order], quantity) for order, quantity in traded.items() if quantity]
        debt = proposal.offset * terms.discount(market.expiry)
    if {order.id: quantity for order, quantity in filled} == before:
        return proposal
    prices = {orders[fill.order].contract: float(fill.price) for fill in proposal.fills}
    fills = price_fills(filled, prices, debt, terms.exchange_share)
    assert fills is not None  # Limits only got better.
    return replace(proposal, fills=fills, surplus=surplus_of(filled, debt))


def _refill(
    queue: Sequence[Order], traded: Caps, under: Mapping[str, int], room: list[Decimal], lot: Decimal
) -> bool:
    """Fill one contract and side again by price and time, and say whether that changed anything."""
    before = {order.id: traded.get(order.id, ZERO) for order in queue}
    left = sum(before.values(), ZERO)
    for order_id in before.keys() & under.keys():
        room[under[order_id]] += before[order_id]
    for order in sorted(queue, key=lambda order: -order.side.sign * order.price):
        index = under.get(order.id)
        quantity = min(left, order.quantity, left if index is None else room[index]) // lot * lot
        if index is not None:
            room[index] -= quantity
        traded[order.id] = quantity
        left -= quantity
    return any(traded[order_id] != quantity for order_id, quantity in before.items())
