"""The dual solution as scenarios, from which anyone can bound the surplus without a solver."""

from collections.abc import Mapping
from decimal import Decimal

from combex.market.amounts import ZERO, exactly
from combex.market.match import Scenario
from combex.market.order import Market


def to_scenarios(
    ticker: str, weights: Mapping[float, float], direction: float, total: Decimal | None
) -> tuple[Scenario, ...]:
    """Where the offset is free the bound needs weights that sum to the discount, so they sum to `total`."""
    exact = {price: Decimal(f"{weight:.15g}") for price, weight in weights.items()}
    if total is not None and exact:
        with exactly():
            exact[max(weights, key=weights.__getitem__)] += total - sum(exact.values())
    scenarios = [Scenario({ticker: Decimal(repr(price))}, weight) for price, weight in exact.items()]
    if direction:
        scenarios.append(Scenario({ticker: Decimal(1)}, Decimal(f"{direction:.15g}"), direction=True))
    return tuple(scenarios)


def bound_at_zero(market: Market, discount: Decimal) -> tuple[Decimal, Scenario]:
    """A loose bound with no solve: what the orders would gain if the asset were sure to be worthless."""
    prices = {market.underlyings[0]: ZERO}
    bound = ZERO
    with exactly():
        for order in market.orders:
            gain = order.side.sign * (order.price - discount * order.contract.payoff(prices))
            bound += order.quantity * max(ZERO, gain)
    return bound, Scenario(prices, discount)
