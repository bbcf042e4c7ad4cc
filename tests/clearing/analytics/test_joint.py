"""What the orders on several assets say: a joint distribution, and the frontier."""

from datetime import date
from decimal import Decimal
from statistics import NormalDist

import numpy as np
import pytest
from msgspec.structs import replace

from combex.clearing import Clearer, NoDistribution, frontier, joint_distribution
from combex.market.terms import Terms
from tests.clearing.books import book


def baskets(*lines):
    return replace(book(*lines), underlyings=("X", "Y"))


def normal_book(correlation):
    """Calls two cents either side of their value when X and Y are normal, with mean 100 and deviation 10."""
    lines = []
    for basket, mean, variance in (("X", 100, 100), ("Y", 100, 100), ("X + Y", 200, 200 * (1 + correlation))):
        bell = NormalDist(mean, variance**0.5)
        # Calls alone would leave the low tail, and so the variance, free.
        lines.append(f"sell 1 P({basket},{mean - 5 * bell.stdev:.0f}) 0.001")
        for strike in range(mean - 25, mean + 30, 5):
            value = (mean - strike) * (1 - bell.cdf(strike)) + variance * bell.pdf(strike)
            lines.append(f"sell 1 C({basket},{strike}) {value + 0.02:.3f}")
            if value > 0.03:
                lines.append(f"buy 1 C({basket},{strike}) {value - 0.02:.3f}")
    return baskets(*lines)


def assert_fits(joint, market, discount=1.0):
    assert sum(joint.probabilities) == pytest.approx(1)
    prices = np.array(joint.prices)
    for order in market.orders:
        contract = order.contract
        basket = sum(float(w) * prices[:, joint.underlyings.index(name)] for name, w in contract.weights)
        value = (
            discount * np.maximum(contract.sign * (basket - float(contract.strike)), 0) @ joint.probabilities
        )
        assert order.side.sign * (value - float(order.price)) > -1e-5, order


@pytest.mark.parametrize("correlation", [-0.6, 0.5])
def test_tight_quotes_on_a_sum_reveal_the_correlation_that_priced_them(correlation):
    market = normal_book(correlation)
    joint = joint_distribution(market, Terms())
    assert_fits(joint, market)
    assert joint.correlations[0][1] == pytest.approx(correlation, abs=0.05)
    assert joint.means + joint.deviations == pytest.approx([100, 100, 10, 10], abs=0.5)
    assert joint.effective_scenarios > 500


def test_a_bid_that_duals_would_meet_at_infinity_is_met_at_finite_prices():
    market = baskets("buy 1 C(X + Y, 1000) 5", "sell 1 C(X, 10) 9", "sell 1 C(Y, 10) 9", "sell 1 P(X, 10) 1")
    terms = Terms(rate=Decimal("0.1"), as_of=date(2029, 6, 21))
    assert_fits(joint_distribution(market, terms), market, np.exp(-0.1))


def test_no_distribution_fits_a_book_that_would_trade_or_an_empty_one():
    for market in (baskets("buy 1 C(X + Y, 20) 9", "sell 1 C(X, 10) 4", "sell 1 C(Y, 10) 4"), baskets()):
        with pytest.raises(NoDistribution):
            joint_distribution(market, Terms())


def test_a_basket_is_behind_the_frontier_when_its_parts_are_cheaper():
    market = baskets(
        "sell 1 C(X, 10) 4",
        "sell 0.01 C(Y, 10) 4",
        "sell 1 C(X + Y, 20) 8.01",
        "sell 1 C(2 X + Y, 30) 12",
        "buy 1 C(X + Y, 20) 5",
        "buy 1 C(X, 10) 0.5",
    )
    # Selling the basket and buying the call on Y raises 1 against the call on X, which betters the last bid.
    assert frontier(market, Terms()) == {"o1", "o2", "o4", "o5"}


@pytest.mark.parametrize("view", [frontier, joint_distribution])
def test_running_out_of_time_is_an_error_and_not_a_partial_answer(view):
    Clearer().warm_up(combo=True)
    with pytest.raises(TimeoutError):
        view(normal_book(0), Terms(deadline_seconds=1e-4))
