"""The dual solution as scenarios, from which anyone can bound the surplus without a solver."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, Decimal

from combex.market.amounts import ZERO, exactly, plain, to_tick
from combex.market.check import scenario_payoff
from combex.market.match import Scenario
from combex.market.order import Market


def to_scenarios(
    ticker: str, weights: Mapping[float, float], direction: float, total: Decimal | None
) -> tuple[Scenario, ...]:
    """Where the offset is free the bound needs weights that sum to the discount, so they sum to `total`."""
    exact = {price: Decimal(f"{weight:.15g}") for price, weight in weights.items()}
    if total is not None:
        with exactly():
            heaviest = max(weights, key=weights.__getitem__, default=0.0)
            exact[heaviest] = exact.get(heaviest, ZERO) + total - sum(exact.values())
    scenarios = [Scenario({ticker: Decimal(repr(price))}, weight) for price, weight in exact.items()]
    if direction:
        scenarios.append(Scenario({ticker: Decimal(1)}, Decimal(f"{direction:.15g}"), direction=True))
    return tuple(scenarios)


def bound_from(market: Market, scenarios: Sequence[Scenario]) -> Decimal:
    """What the orders would gain, each on its own, at the prices that the scenarios give their contracts."""
    bound = ZERO
    with exactly():
        for order in market.orders:
            value = sum(each.weight * scenario_payoff(order.contract, each) for each in scenarios)
            bound += order.quantity * max(ZERO, order.side.sign * (order.price - value))
    return Decimal(plain(to_tick(bound, ROUND_CEILING)))
