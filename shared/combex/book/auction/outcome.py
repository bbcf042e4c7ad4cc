"""Reading a solver's answer: what it fills, and whether it may have left a match."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal, DecimalException

from combex.book.answers import AuctionResult
from combex.book.auction.self_trades import respects_owners
from combex.book.messages import AuctionJob
from combex.market.match import Match, Proposal, Status, leg_count
from combex.market.order import Market, Order

ROUNDING_SHARE = Decimal("0.00001")
"""Of the premiums: ten times what rounding to the default lot costs. A wider gap may hide another match."""


def quantities_of(proposal: Proposal) -> dict[str, Decimal]:
    return {fill.order: fill.quantity for fill in proposal.fills}


def is_within(proposal: Proposal, market: Market) -> bool:
    wanted = quantities_of(proposal)
    offered = {order.id: order.quantity for order in market.orders if order.id in wanted} if wanted else {}
    if not all(q.is_finite() and 0 < q <= offered.get(order_id, 0) for order_id, q in wanted.items()):
        return False
    return keeps_allowances(proposal, market) and respects_owners(proposal, market)


def keeps_allowances(proposal: Proposal, market: Market) -> bool:
    wanted = quantities_of(proposal)
    try:
        return not wanted or all(each.used(wanted) <= each.quantity for each in market.allowances)
    except DecimalException:  # Too many digits to be whole lots.
        return False


def filled_orders(proposal: Proposal, market: Market) -> list[Order]:
    """Each with the quantity that it fills."""
    wanted = quantities_of(proposal)
    return [Order(o.id, o.side, o.contract, wanted[o.id], o.price) for o in market.orders if o.id in wanted]


def ran_out_of_time(match: Match, job: AuctionJob) -> bool:
    """A solver that stops early without proving the optimum would only do the same again."""
    return match.status is Status.DEADLINE and 2 * match.seconds >= job.terms.deadline_seconds


def meets_its_bound(match: Match, orders: Mapping[str, Order]) -> bool:
    premiums = sum(fill.quantity * sum(fill.legs, abs(orders[fill.order].price)) for fill in match.fills)
    return match.bound - match.surplus <= ROUNDING_SHARE * premiums


def result_of(match: Match, name: str | None, market: Market, time: datetime) -> AuctionResult:
    return AuctionResult(
        time=time,
        expiry=market.expiry,
        underlyings=market.underlyings,
        match_id=name,
        fill_count=leg_count(match.fills),
        offset=match.offset,
        surplus=match.surplus,
        bound=match.bound,
        status=match.status,
        proof=match.proof,
        seconds=match.seconds,
    )
