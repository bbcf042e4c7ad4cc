"""Trial auctions, which show what would rest in a market, and how much of an order would trade."""

from collections.abc import Callable, Sequence
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.deadline import Deadline
from combex.clearing.rounding import average_limit
from combex.market.amounts import TICK, WHOLE_DIGITS, ZERO, exactly, plain, to_tick
from combex.market.match import Fill, Proposal
from combex.market.order import Market, Order
from combex.market.terms import Terms

Propose = Callable[[Market, Terms], Proposal]

_TRIAL = "\0trial"
_MOST_AUCTIONS = 8  # One is usually enough. The rest take what rounding left.
_MOST_TRIALS = 24  # The step doubles each time, so the last is millions of times the first.
_FIRST_STEP = Decimal("0.001")  # Of the price. It caps the first step for a size of a few lots.


def take_out(market: Market, fills: Sequence[Fill]) -> Market:
    traded = {fill.order: fill.quantity for fill in fills}
    with exactly():
        orders = [
            replace(order, quantity=order.quantity - traded[order.id]) if order.id in traded else order
            for order in market.orders
        ]
        allowances = tuple(replace(a, quantity=a.quantity - a.used(traded)) for a in market.allowances)
    return replace(market, orders=tuple(order for order in orders if order.quantity), allowances=allowances)


def left_by(propose: Propose, market: Market, terms: Terms) -> Market:
    """What rests once these auctions find nothing more, or one deadline has passed."""
    deadline = Deadline(terms.deadline_seconds)
    for _ in range(_MOST_AUCTIONS):
        proposal = propose(market, terms)
        if not proposal.fills:
            break
        market = take_out(market, proposal.fills)
        if (left := deadline.remaining) <= 0:
            break
        terms = replace(terms, deadline_seconds=left)
    return market


def try_order(
    propose: Propose, market: Market, order: Order, terms: Terms, deadline: Deadline
) -> tuple[Decimal, Decimal]:
    """How much of the order an auction would fill, and its surplus."""
    trial = replace(market, orders=(*market.orders, replace(order, id=_TRIAL)))
    match = propose(trial, replace(terms, deadline_seconds=deadline.left()))
    return next((fill.quantity for fill in match.fills if fill.order == _TRIAL), ZERO), match.surplus


def limit_in_full(
    propose: Propose, market: Market, at_average: Order, price: Decimal, terms: Terms, deadline: Deadline
) -> Decimal | None:
    """Try the order from `price` on, and give way until all of it trades.

    A part fill shows what its lots cost, and so, with the average, what the rest must be worth.
    """
    side, size = at_average.side, at_average.quantity
    step = max(TICK, to_tick(price * min(terms.lot / size, _FIRST_STEP), "ROUND_UP"))
    for _ in range(_MOST_TRIALS):
        if not 0 < price < 10**WHOLE_DIGITS:
            break
        filled, surplus = try_order(propose, market, replace(at_average, price=price), terms, deadline)
        if filled == size:
            return Decimal(plain(price))
        with exactly():
            rest = side.sign * (size * at_average.price - filled * price) + surplus
        needed = average_limit(side, rest, size - filled) if filled else None
        if needed is not None and side.sign * (needed - price) > 0:
            price = needed
        else:
            price, step = price + side.sign * step, 2 * step
    return None
