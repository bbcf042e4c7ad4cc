"""Orders of one account that would match among themselves."""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from combex.clearing.accounts.caps import capped
from combex.clearing.deadline import Deadline
from combex.clearing.pricing import NO_FILLS
from combex.clearing.trials import Propose
from combex.market.amounts import ZERO
from combex.market.match import Proposal, Status
from combex.market.order import Market, Order, Side, split_markets
from combex.market.terms import Terms

_SECONDS = 0.5  # For all accounts. A clearer allows 2 s past the deadline.
_LEAST_SECONDS = 0.05  # Each account is still looked at after that.
_SINGLE_ROUNDS = 16  # Cancelling one order may spare others, but costs a solve. After these, half go at once.


def propose_without_self_trades(
    propose: Propose, market: Market, terms: Terms, new_solver: Callable[[Market], Propose]
) -> Proposal:
    """Leave out the older orders of each account's own matches, and solve again, until there are none."""
    deadline, cancels = Deadline(terms.deadline_seconds), tuple[str, ...]()
    proposal = propose(market, terms)
    while found := _find(proposal, market, terms, new_solver):
        cancels += found
        if deadline.is_up:  # The bound stands, and the next auction has no such orders.
            unfinished = replace(NO_FILLS, bound=proposal.bound, status=Status.DEADLINE)
            return replace(unfinished, seconds=deadline.elapsed, self_trades=cancels)
        market = capped(market, dict.fromkeys(found, ZERO))
        proposal = propose(market, replace(terms, deadline_seconds=max(deadline.remaining, _LEAST_SECONDS)))
    return replace(proposal, seconds=deadline.elapsed, self_trades=cancels) if cancels else proposal


def _find(
    proposal: Proposal, market: Market, terms: Terms, new_solver: Callable[[Market], Propose]
) -> tuple[str, ...]:
    if not market.owners or not proposal.fills:
        return ()
    filled, orders = {fill.order for fill in proposal.fills}, {order.id: order for order in market.orders}
    deadline = Deadline(_SECONDS)
    cancels: list[str] = []
    for owned in market.owners:
        for part in split_markets(orders[order] for order in owned if order in filled):
            if not _may_match(part.orders):
                continue
            found = list(_oldest(part, terms, new_solver(part), deadline))
            if found and len(market.underlyings) == 1:  # Each other stale order would cost a whole solve.
                rest = tuple(orders[order] for order in owned if order in orders and order not in found)
                found += _oldest(replace(part, orders=rest), terms, new_solver(part), deadline)
            cancels += found
    return tuple(cancels)


def _oldest(own: Market, terms: Terms, propose: Propose, deadline: Deadline) -> Iterator[str]:
    """Take out the oldest order of each match, until what is left has none."""
    rounds = 0
    while _may_match(own.orders) and not (rounds and deadline.is_up):
        seconds = max(deadline.remaining / 2, _LEAST_SECONDS)
        filled = {fill.order for fill in propose(own, replace(terms, deadline_seconds=seconds)).fills}
        matched = [order for order in own.orders if order.id in filled]
        if not _may_match(matched):
            return
        rounds += 1
        gone = [order.id for order in matched[: 1 if rounds <= _SINGLE_ROUNDS else len(matched) // 2]]
        yield from gone
        own = replace(own, orders=tuple(order for order in own.orders if order.id not in gone))


def _may_match(orders: Sequence[Order]) -> bool:
    """Bids alone never cover each other: one above all that its put can pay trades with the exchange."""
    return len(orders) > 1 and any(
        order.side is Side.SELL or len(order.contract.legs) > 1 for order in orders
    )
