"""The rules for a proposal's fills, prices and cash, in exact arithmetic. A certificate proves the rest."""

from collections.abc import Container, Iterable, Mapping, Sequence
from decimal import Decimal, DecimalException
from fractions import Fraction

from combex.market.amounts import TICK, ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import Fill, Proposal, Scenario
from combex.market.order import Order, Side
from combex.market.package import Package
from combex.market.rejection import quoted
from combex.market.terms import OffsetRule, Pricing, Terms

_MAX_EXPONENT = 400  # Past any float's, and within the precision of `exactly`.


class Unsound(Exception):
    """A proposal breaks a rule of the market, which the message names."""


def check_rules(
    proposal: Proposal, orders: Mapping[str, Order], terms: Terms, newcomers: Container[str] = ()
) -> dict[Contract, Decimal]:
    """The proposal's net sales, or `Unsound`. `orders` holds each live order with its remaining quantity."""
    try:
        with exactly():
            _check_sizes(proposal)
            filled = _look_up(proposal.fills, orders)
            for order, fill in filled:
                _check_fill(order, fill, terms.lot)
            if not terms.exchange_share:
                _check_uniform(filled)
            _check_cash(proposal, filled, terms)
            # A package's limit ties prices together, and only an LP can then tell which are the best.
            resting = terms.pricing is Pricing.RESTING and not any(fill.legs for fill in proposal.fills)
            if resting and has_surplus_to_move(proposal.fills, newcomers, terms):
                _check_resting(filled, newcomers, terms.exchange_share)
            return net_sales((order, fill.quantity) for order, fill in filled)
    except DecimalException as error:
        raise Unsound("an amount is not a number of a workable size") from error


def has_surplus_to_move(fills: Iterable[Fill], newcomers: Container[str], terms: Terms) -> bool:
    """Whether resting pricing has work to do: some orders are new, some are not, and they keep a share."""
    return terms.exchange_share < 1 and len({fill.order in newcomers for fill in fills}) == 2


def net_sales(filled: Iterable[tuple[Order, Decimal]]) -> dict[Contract, Decimal]:
    """How much of each contract the exchange sells, less what it buys. A package counts as its legs."""
    sold: dict[Contract, Decimal] = {}
    with exactly():
        for order, quantity in filled:
            for leg, ratio in order.contract.legs:
                sold[leg] = sold.get(leg, ZERO) + order.side.sign * ratio * quantity
    return sold


def scenario_payoff(contract: Contract, scenario: Scenario) -> Decimal:
    """What one unit pays in a scenario, or its slope along a direction. Call it under `exactly()`."""
    if type(contract) is Package:
        return sum((ratio * scenario_payoff(leg, scenario) for leg, ratio in contract.legs), ZERO)
    value = ZERO if scenario.direction else -contract.strike
    for ticker, weight in contract.weights:
        value += weight * scenario.prices.get(ticker, ZERO)
    return max(ZERO, contract.sign * value)


def _check_sizes(proposal: Proposal) -> None:
    """The journal keeps these for good, and the tape writes them out in full."""
    amounts = [proposal.offset, proposal.surplus, proposal.bound]
    for scenario in proposal.scenarios:
        amounts += [scenario.weight, *scenario.prices.values()]
    if not all(amount.is_finite() and abs(amount.adjusted()) <= _MAX_EXPONENT for amount in amounts):
        raise Unsound("the offset, surplus, bound and scenarios must be finite, and of a workable size")
    if any(price < 0 for scenario in proposal.scenarios for price in scenario.prices.values()):
        raise Unsound("a scenario's prices must be zero or more")


def _look_up(fills: Sequence[Fill], orders: Mapping[str, Order]) -> list[tuple[Order, Fill]]:
    filled: dict[str, tuple[Order, Fill]] = {}
    for fill in fills:
        order = orders.get(fill.order)
        if order is None:
            raise Unsound(f"order {quoted(fill.order)} is not in the book")
        if fill.order in filled:
            raise Unsound(f"order {quoted(fill.order)} is filled twice")
        filled[fill.order] = order, fill
    if len({order.contract.expiry for order, _ in filled.values()}) > 1:
        raise Unsound("the fills span more than one expiry")
    return list(filled.values())


def _check_fill(order: Order, fill: Fill, lot: Decimal) -> None:
    if fill.quantity <= 0 or fill.quantity % lot:
        raise Unsound(f"order {quoted(order.id)} must fill a positive number of whole lots")
    if fill.quantity > order.quantity:
        raise Unsound(f"order {quoted(order.id)} is filled beyond its remaining quantity")
    legs, prices = order.contract.legs, fill.legs or (fill.price,)
    if len(prices) != len(legs) or len(fill.legs) == 1:
        raise Unsound(f"order {quoted(order.id)} must have a price for each leg, if it is a package")
    if any(price < 0 or price % TICK for price in prices):
        raise Unsound(f"order {quoted(order.id)} must trade at zero or more, in whole ticks")
    if fill.legs and fill.price != sum(ratio * price for (_, ratio), price in zip(legs, prices, strict=True)):
        raise Unsound(f"the legs of order {quoted(order.id)} do not add up to its price")
    if order.side.sign * (order.price - fill.price) < 0:
        raise Unsound(f"order {quoted(order.id)} trades at a price beyond its limit")


def _check_uniform(filled: Sequence[tuple[Order, Fill]]) -> None:
    prices: dict[str, Decimal] = {}
    for order, fill in filled:
        for (leg, _), price in zip(order.contract.legs, fill.legs or (fill.price,), strict=True):
            if prices.setdefault(leg.id, price) != price:
                raise Unsound(f"{leg} trades at more than one price")


def _check_resting(filled: Sequence[tuple[Order, Fill]], newcomers: Container[str], share: Decimal) -> None:
    """At the best prices, cash has one worth in resting orders' gain, at which no price is worth moving."""
    sold = net_sales((order, fill.quantity) for order, fill in filled)
    to_resting = net_sales((order, fill.quantity) for order, fill in filled if order.id not in newcomers)
    moves = {(contract, step) for contract in sold for step in (1, -1)}
    for order, fill in filled:  # Two ticks allow for rounding the uniform price, and then the share.
        if abs(order.price - fill.price) <= 2 * TICK:
            moves.discard((order.contract, order.side.sign))
        if order.side is Side.BUY and fill.price - share * order.price <= 2 * TICK:
            moves.discard((order.contract, -1))
    at_least, at_most, free = [], [], False
    for contract, step in moves:
        taken, cash = Fraction(step * to_resting.get(contract, ZERO)), Fraction(step * sold[contract])
        if cash > 0:
            at_least.append(taken / cash)
        elif cash < 0:
            at_most.append(taken / cash)
        else:
            free |= taken > 0
    if free or (at_least and at_most and max(at_least) > min(at_most)):
        raise Unsound("resting orders could trade nearer their limits")


def _check_cash(proposal: Proposal, filled: Sequence[tuple[Order, Fill]], terms: Terms) -> None:
    if terms.offset is OffsetRule.ZERO and proposal.offset > 0:
        raise Unsound("the offset is above zero, which these terms forbid")
    debt = proposal.offset * (terms.discount(filled[0][0].contract.expiry) if filled else 1)
    if sum(order.side.sign * fill.quantity * fill.price for order, fill in filled) < debt:
        raise Unsound("the cash taken does not cover the discounted offset")
    # No limit is broken, so the surplus is at least the cash less the debt, and can't be negative.
    at_limits = sum(order.side.sign * fill.quantity * order.price for order, fill in filled)
    if proposal.surplus != at_limits - debt:
        raise Unsound("the stated surplus is not what the fills bring at their limits")
