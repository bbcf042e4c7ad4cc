"""Mechanism M.1 against the naive solver. Each test runs a fixed range of seeds."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.market.match import Status
from combex.market.order import Order
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.books import (
    EXPIRY,
    after,
    assert_safe,
    book,
    contract,
    joined,
    naive_match,
    quantities,
    random_book,
    random_order,
    random_terms,
)


def test_the_best_surplus_and_then_the_most_volume_are_found():
    traded = 0
    for seed in range(250):
        market, terms = random_book(seed), random_terms(seed)
        match = Clearer().clear(market, terms)
        surplus, volume = naive_match(market, terms)
        assert_safe(market, terms, match)
        assert float(match.bound) == pytest.approx(float(surplus), abs=1e-8), seed
        assert float(match.surplus) == pytest.approx(float(surplus), abs=1e-3), seed
        assert float(sum(quantities(match).values())) == pytest.approx(float(volume), abs=1e-2), seed
        traded += bool(match.fills)
    assert traded > 50


def test_the_recorded_scenarios_prove_the_bound():
    for seed in range(200):
        market, terms = random_book(seed), random_terms(seed)
        match = Clearer().clear(market, terms)
        points = [(Fraction(s.weight), (Fraction(s.prices["X"]), not s.direction)) for s in match.scenarios]
        assert all(weight >= 0 for weight, _ in points)
        if terms.offset is OffsetRule.FREE:
            assert sum(weight for weight, point in points if point[1]) == terms.discount(EXPIRY)
        bound = 0
        for order in market.orders:
            value = sum(
                weight * naive.payoff(naive.plane(order.contract, ["X"]), at) for weight, at in points
            )
            bound += Fraction(order.quantity) * max(0, order.side.sign * (Fraction(order.price) - value))
        assert float(bound) == pytest.approx(float(match.bound), abs=1e-8), seed


def test_a_warm_clearer_agrees_with_a_cold_one_and_leaves_no_dust_to_match():
    for seed in range(6):
        draw, terms, warm, market = random.Random(seed), random_terms(seed), Clearer(), book()
        for step in range(100):
            kept = [replace(order) for order in market.orders if draw.random() > 0.03]
            market = joined(book(), *kept, random_order(draw, f"o{step}"))
            match = warm.clear(market, terms)
            cold = Clearer().clear(market, terms)
            assert float(match.bound) == pytest.approx(float(cold.bound), abs=1e-8), (seed, step)
            assert float(match.surplus) == pytest.approx(float(cold.surplus), abs=1e-3), (seed, step)
            market = after(market, match)
            assert not warm.clear(market, terms).fills, (seed, step)


def test_tiny_and_huge_amounts_clear_in_one_market():
    for seed in range(150):
        draw, terms, orders = random.Random(seed), random_terms(seed), []
        for n in range(draw.randint(2, 10)):
            scale = Decimal(10) ** draw.choice([-4, -2, 0, 3, 6])
            chosen = contract(f"{draw.choice('CP')}(X, {draw.randint(1, 9) * scale:f})")
            price = draw.randint(1, 9) * draw.choice([scale, scale, Decimal("0.0001"), Decimal(10**6)])
            quantity = draw.randint(1, 9) * Decimal(10) ** draw.choice([-3, 0, 2, 5])
            orders.append(Order.parse(f"o{n}", draw.choice(["buy", "sell"]), chosen, quantity, price))
        market = joined(book(), *orders)
        match = Clearer().clear(market, terms)
        best = float(naive_match(market, terms)[0])
        assert_safe(market, terms, match)
        assert float(match.bound) == pytest.approx(best, rel=1e-7, abs=1e-6), seed
        rounding = float(sum(order.price for order in orders) * terms.lot)
        assert float(match.surplus) == pytest.approx(best, rel=1e-9, abs=rounding + 1e-6), seed


def test_whole_contracts_reach_the_best_surplus_that_whole_contracts_can():
    below_the_bound = 0
    for seed in range(100):
        market = random_book(seed, orders=5, most=2)
        terms = random_terms(seed, lot=Decimal(1), exchange_share=Decimal(1))
        match = Clearer().clear(market, terms)
        assert_safe(market, terms, match)
        if match.surplus < match.bound - Decimal("1e-6"):
            below_the_bound += 1
            assert float(match.surplus) == pytest.approx(
                float(naive.best_in_whole_lots(market.orders, terms))
            ), seed
    assert below_the_bound > 5


def test_whole_contracts_are_safe_at_uniform_prices():
    for seed in range(40):
        market = random_book(seed, orders=14)
        terms = random_terms(seed, lot=Decimal(1), exchange_share=Decimal(0))
        assert_safe(market, terms, Clearer().clear(market, terms))


def test_a_search_cut_short_by_its_limit_of_work_does_not_claim_the_optimum(monkeypatch):
    terms, draw = Terms(lot=Decimal(1), exchange_share=Decimal(1)), random.Random(4)
    lines = [
        f"{side} 1 C({weight} X, 0) {10 * weight + (side == 'buy') * draw.randint(1, 30)}"
        for side in ("buy", "sell")
        for weight in draw.sample(range(1000, 9000), 7)
    ]
    full = Clearer().clear(book(*lines), terms)
    monkeypatch.setattr("combex.clearing.single.lots.rounder._SEARCH_SECONDS", 1e-6)
    cut = Clearer().clear(book(*lines), terms)
    assert cut.surplus <= full.surplus < full.bound
    assert (full.status, cut.status) == (Status.OPTIMAL, Status.DEADLINE)
