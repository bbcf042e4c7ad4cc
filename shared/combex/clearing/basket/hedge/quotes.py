"""Bids and asks for baskets, from the same LP that an auction will solve when an order comes."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import WHOLE_LOT
from combex.clearing.basket.hedge.baskets import Basket, payoff_of
from combex.clearing.basket.hedge.chains import Chains
from combex.clearing.basket.hedge.covers import HedgeCovers
from combex.clearing.basket.hedge.floor import Floor
from combex.clearing.basket.hedge.position import Hedged
from combex.clearing.deadline import Deadline
from combex.clearing.pricing import can_price, limits_of
from combex.clearing.rounding import average_limit
from combex.market.amounts import ONE, ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side

Request = tuple[Contract, Side]

_TOLERANCE = 1e-6  # Of a price: above the LP's noise, and far under a tick.
_LEAST_RATIO = 0.75  # Lots. A smaller hedge seldom pays once it is whole, so the own chain's price stands.


def hedged_prices(
    chains: Chains, floor: Floor, contracts: Sequence[Contract], size: Decimal, deadline: Deadline
) -> Iterator[tuple[Request, Decimal]]:
    """Prices at which an order trades, basket by basket. A side may come twice, the better price later."""
    baskets: dict[Basket, list[Contract]] = {}
    for contract in contracts:
        baskets.setdefault(payoff_of(contract).basket, []).append(contract)
    for own in baskets.values():
        own.sort(key=lambda contract: (contract.sign, payoff_of(contract).kink))  # Neighbours share cuts.
        wanted = [(contract, side) for side in Side for contract in own]
        if len(own[0].underlyings) == 1:
            yield from _own_chain(chains, floor, own, size, deadline).items()
            continue
        covers = HedgeCovers(chains, wanted, size)
        if chains.terms.lot >= WHOLE_LOT:
            yield from _in_whole_lots(chains, floor, covers, wanted, size, deadline)
            continue
        for contract, side in wanted:
            deadline.left()
            cost = covers.cost(contract, side, deadline)
            if cost and (price := average_limit(side, Decimal(f"{cost.least + cost.rounding:.10g}"), size)):
                yield (contract, side), price


def _own_chain(
    chains: Chains, floor: Floor, contracts: Sequence[Contract], size: Decimal, deadline: Deadline
) -> dict[Request, Decimal]:
    return {
        (quote.contract, side): price
        for quote in floor.quote(chains, contracts, size, deadline)
        for side, price in ((Side.SELL, quote.bid), (Side.BUY, quote.ask))
        if price
    }


def _in_whole_lots(
    chains: Chains,
    floor: Floor,
    covers: HedgeCovers,
    wanted: Sequence[Request],
    size: Decimal,
    deadline: Deadline,
) -> Iterator[tuple[Request, Decimal]]:
    """The basket's own chain comes first. The assets are searched only where fractions would beat it."""
    contracts = [contract for contract, side in wanted if side is Side.BUY]
    known = _own_chain(chains, floor, contracts, size, deadline)
    yield from known.items()
    for contract, side in wanted:
        deadline.left()
        price = known.get((contract, side))
        if price or len(wanted) > 2:
            cost = covers.cost(contract, side, deadline)
            most = side.sign * float(price * size) if price else 0.0 if side is Side.SELL else float("inf")
            if cost is None or cost.least > most - _TOLERANCE * abs(cost.least):
                continue
            if price and cost.ratio < _LEAST_RATIO:
                continue
        found = HedgeCovers(chains, [(contract, side)], size).in_whole_lots(contract, side, deadline)
        deadline.left()  # The auction would not repeat a search that was cut short.
        prices = [each for hedged in found if (each := _uniform(hedged, contract, side, size, chains))]
        if prices:
            yield (contract, side), min(prices, key=lambda each: side.sign * each)


def _uniform(hedged: Hedged, contract: Contract, side: Side, size: Decimal, chains: Chains) -> Decimal | None:
    """The limit at which the order with no id pays for this match, with one price for each contract."""
    if not any(not order.id and quantity == size for order, quantity in hedged.filled):
        return None
    share = chains.terms.exchange_share
    limits = limits_of([(order, quantity) for order, quantity in hedged.filled if order.id])
    met = limits.pop(contract, None)
    with exactly():
        owed = hedged.debt - sum((each.sold * each.best for each in limits.values()), ZERO)
        left = size + side.sign * (met.sold if met else ZERO)
    if share == ONE:
        return average_limit(side, -hedged.surplus, size)
    prices = [average_limit(side, owed, left)] if left > 0 else []
    if None in prices:
        return None
    limits_met = [(met.ask if side is Side.BUY else met.bid) if met else None]
    price = max(filter(None, prices + limits_met), key=lambda each: side.sign * each, default=None)
    if price is None:
        return None
    filled = [(order if order.id else replace(order, price=price), q) for order, q in hedged.filled]
    return price if can_price(filled, hedged.debt, share) else None
