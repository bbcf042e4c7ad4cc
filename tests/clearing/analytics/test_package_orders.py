"""The frontier and the distributions, where some of the orders are packages."""

from decimal import Decimal

import numpy as np
import pytest

from combex import Order, Terms, split_markets
from combex.clearing import frontier, joint_distribution, probability_bounds, smooth_distribution
from combex.study.calibration import calibrate


def market(*orders):
    dated = [(side, text.replace(")", ", 2030-06-21)"), price) for side, text, price in orders]
    (found,) = split_markets(Order.parse(f"o{n}", s, text, 1, p) for n, (s, text, p) in enumerate(dated))
    return found


@pytest.mark.parametrize("far", ["X", "X + Y"])
def test_packages_push_orders_off_the_frontier_and_are_pushed_off_it(far):
    book = market(
        ("sell", f"C({far}, 100)", 5),
        ("buy", f"C({far}, 100) - C({far}, 90)", -6),  # With the first, it offers the 90 call at 11.
        ("sell", f"C({far}, 90)", 12),
        ("sell", f"C({far}, 90) - C({far}, 100)", 7),
        ("buy", f"C({far}, 90) - C({far}, 100)", 0),
    )
    assert frontier(book, Terms(deadline_seconds=60)) == {"o0", "o1", "o4"}


def test_a_package_that_always_pays_nothing_is_no_fault():
    assert frontier(market(("sell", "C(2 X, 200) - 2 C(X, 100)", 1)), Terms()) == set()


def test_a_spread_bounds_the_chance_of_ending_above_it():
    spread = "C(X, 90) - C(X, 100)"
    book = market(("buy", spread, 4), ("sell", spread, 6))
    below, _, above = probability_bounds(book, Terms(), [90, 100])
    assert (below.most, above.most) == pytest.approx((0.6, 0.6))
    smooth = smooth_distribution(book, Terms())
    assert 4 - 1e-6 <= np.clip(np.array(smooth.prices) - 90, 0, 10) @ smooth.probabilities <= 6 + 1e-6


def test_a_joint_distribution_prices_a_package_between_its_limits():
    switch = "C(X, 100) - C(Y, 100)"
    book = market(
        ("sell", "C(X, 100)", 9), ("sell", "C(Y, 100)", 9), ("buy", switch, -4), ("sell", switch, -3)
    )
    joint = joint_distribution(book, Terms(deadline_seconds=60))
    x, y = np.maximum(np.array(joint.prices) - 100, 0).T
    assert -4.001 <= (x - y) @ joint.probabilities <= -2.999


def test_calibration_passes_over_packages():
    book = market(("sell", "C(X, 90)", 12), ("sell", "C(X, 100)", 5), ("buy", "C(X, 80) - C(X, 90)", 1))
    (chain,) = calibrate(book.orders, Terms())
    assert chain.strikes == (Decimal(90), Decimal(100))
