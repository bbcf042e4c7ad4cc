"""Which orders only reduce an account's risk, and so are taken even when it is short of collateral."""

from collections.abc import Collection, Mapping
from decimal import Decimal

from combex.book.margin.requirement import Exposure, OpenOrder
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side


def reduces_risk(
    exposure: Exposure,
    positions: Mapping[Contract, Decimal],
    present: Mapping[str, OpenOrder],
    others: Mapping[str, OpenOrder],
    bolder: Mapping[str, OpenOrder],
) -> bool:
    """`bolder` orders must write nothing, not raise the requirement as they rest, and lower it if they fill.

    `present` are the orders that are open now, and `others` those that would be open beside the bolder ones.
    """
    orders = bolder.values()
    if not positions or _writes(positions, others.values(), orders):
        return False
    after, before = exposure.of(positions, {**others, **bolder}), exposure.of(positions, present)
    if after.growth > before.growth:
        return False
    if after.amount <= before.amount:
        without, filled = exposure.of(positions, others), exposure.if_filled(positions, others, orders)
        if filled.amount < without.amount and filled.growth <= without.growth:
            return True
    return bool(before.growth) and _covers(exposure, positions, others.values(), orders)


def _writes(
    positions: Mapping[Contract, Decimal], others: Collection[OpenOrder], orders: Collection[OpenOrder]
) -> bool:
    """Whether the orders sell any contract beyond what the account holds and does not offer already."""
    offered = _sales(others)
    with exactly():
        return any(
            quantity + offered.get(leg, ZERO) > positions.get(leg, ZERO)
            for leg, quantity in _sales(orders).items()
        )


def _sales(orders: Collection[OpenOrder]) -> dict[Contract, Decimal]:
    sold: dict[Contract, Decimal] = {}
    with exactly():
        for contract, side, quantity, _ in orders:
            for leg, ratio in contract.legs:
                if side.sign * ratio < 0:
                    sold[leg] = sold.get(leg, ZERO) + abs(ratio) * quantity
    return sold


def _covers(
    exposure: Exposure,
    positions: Mapping[Contract, Decimal],
    others: Collection[OpenOrder],
    orders: Collection[OpenOrder],
) -> bool:
    """Whether each lot buys cover against a loss without limit, beyond what the account bids for already.

    Any premium is less than that loss, so the premium is not judged.
    """
    if not all(_is_plain_bid(order) for order in orders):
        return False
    bids = [order for order in others if _is_plain_bid(order)]
    covered = [exposure.of({contract: -quantity}, {}).growth for contract, _, quantity, _ in orders]
    uncovered = exposure.if_filled(positions, {}, bids).growth
    with exactly():
        left = uncovered - sum(covered)
    return all(covered) and exposure.if_filled(positions, {}, [*bids, *orders]).growth == left


def _is_plain_bid(order: OpenOrder) -> bool:
    return order[1] is Side.BUY and len(order[0].legs) == 1
