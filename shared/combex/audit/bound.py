"""An upper bound on the surplus of any match, from the weights on scenarios."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_DOWN, Context, Decimal

from combex.market.amounts import ZERO
from combex.market.contract import Contract
from combex.market.match import Scenario
from combex.market.order import Allowance, Order

_DOWN = Context(prec=30, rounding=ROUND_DOWN)


def find_bound(
    orders: Iterable[Order],
    scenarios: Sequence[Scenario],
    total: Decimal | None,
    allowances: Sequence[Allowance] = (),
) -> Decimal:
    """What the orders would gain, each alone, if each contract were worth its weighted payoff.

    A safe match costs at most its offset in each scenario, so at these values it costs at most the offset
    times the sum of the weights. Any weights give a true bound, provided that none is negative and that,
    where the offset is free, they sum to the discount: the `total`. The caller makes arithmetic exact.
    Under an allowance only the units that gain most count, as many as it permits.
    """
    weighted = [scenario for scenario in scenarios if scenario.weight > 0]
    if total is not None:
        weighted = _summing_to(total, weighted)
    values: dict[str, Decimal] = {}
    gains: list[tuple[Decimal, Order]] = []
    for order in orders:
        contract = order.contract
        if contract.id not in values:
            values[contract.id] = sum(
                (
                    each.weight * ratio * _payoff(leg, each)
                    for leg, ratio in contract.legs
                    for each in weighted
                ),
                ZERO,
            )
        if (gain := order.side.sign * (order.price - values[contract.id])) > 0:
            gains.append((gain, order))
    under = {order: index for index, each in enumerate(allowances) for order in each.orders}
    left, bound = [each.quantity for each in allowances], ZERO
    for gain, order in sorted(gains, key=lambda each: each[0], reverse=True):
        quantity = order.quantity
        if (index := under.get(order.id)) is not None:
            quantity = min(quantity, left[index])
            left[index] -= quantity
        bound += quantity * gain
    return bound


def is_evidence(scenarios: Sequence[Scenario]) -> bool:
    """Weight on prices of zero alone is none, since the bound is then the same as with no scenarios."""
    return any(each.weight > 0 and any(each.prices.values()) for each in scenarios)


def _summing_to(total: Decimal, scenarios: Sequence[Scenario]) -> list[Scenario]:
    """A solver's weights miss their sum in the last digits. What scaling leaves goes to prices of zero."""
    directions = [each for each in scenarios if each.direction]
    points = [each for each in scenarios if not each.direction]
    if points:
        scale = _DOWN.divide(total, sum(each.weight for each in points))
        points = [Scenario(each.prices, each.weight * scale) for each in points]
    return [*directions, *points, Scenario({}, total - sum(each.weight for each in points))]


def _payoff(contract: Contract, scenario: Scenario) -> Decimal:
    basket = sum((weight * scenario.prices.get(name, ZERO) for name, weight in contract.weights), ZERO)
    return max(ZERO, contract.sign * (basket if scenario.direction else basket - contract.strike))
