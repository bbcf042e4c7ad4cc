from datetime import date
from decimal import Decimal
from statistics import NormalDist

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer, NoDistribution, frontier, probability_bounds, smooth_distribution
from combex.market.order import Order, Side
from combex.market.rejection import Rejected
from combex.market.terms import OffsetRule, Terms
from tests.clearing.books import EXPIRY, book, joined, naive_match, random_book, random_terms

BELL = NormalDist(100, 10)


def bell_book():
    """Calls and puts quoted five cents either side of their value under a normal distribution."""
    lines = []
    for strike in range(80, 125, 5):
        call = (100 - strike) * (1 - BELL.cdf(strike)) + 100 * BELL.pdf(strike)
        for letter, value in (("C", call), ("P", call + strike - 100)):
            lines.append(f"buy 1 {letter}(X,{strike}) {value - 0.05:.4f}")
            lines.append(f"sell 1 {letter}(X,{strike}) {value + 0.05:.4f}")
    return book(*lines)


def test_an_order_that_a_portfolio_betters_is_behind_the_frontier():
    market = book(
        "sell 1 C(X,90) 15",
        "sell 0.001 C(X,110) 5",
        "sell 1 C(X,100) 11",
        "buy 1 C(X,100) 4",
        "buy 1 C(X,100) 3",
    )
    assert frontier(market, Terms()) == {"o1", "o2", "o4"}


def test_an_ask_for_a_put_above_its_strike_is_bettered_only_by_a_free_offset():
    market = book("sell 1 P(X,10) 11")
    assert frontier(market, Terms()) == set()
    assert frontier(market, Terms(offset=OffsetRule.ZERO)) == {"o1"}


def test_an_order_is_behind_the_frontier_just_when_taking_it_would_leave_a_surplus():
    behind = 0
    for seed in range(40):
        terms = random_terms(seed)
        market = Clearer().remainder(random_book(seed, orders=7), terms)
        found = frontier(market, terms)
        for order in market.orders:
            other = Side.SELL if order.side is Side.BUY else Side.BUY
            surplus, _ = naive_match(
                joined(market, Order("taker", other, order.contract, 1, order.price)), terms
            )
            assert (order.id in found) == (surplus == 0), (seed, order)
            behind += surplus > 0
    assert behind > 10


def test_a_warm_clearer_and_its_quotes_do_not_change_the_frontier():
    for seed in range(40):
        terms, clearer = random_terms(seed), Clearer()
        market = clearer.remainder(random_book(seed), terms)
        quotes = clearer.quote(market, [order.contract for order in market.orders], Decimal(2), terms)
        assert frontier(market, terms, clearer=clearer, quotes=quotes) == frontier(market, terms), seed


def test_a_put_bounds_the_chance_of_a_low_price():
    """A put at 100 worth 10 pays at most 100 and, under 50, more than 50."""
    market = book("buy 1 P(X,100) 10", "sell 1 P(X,100) 10.000000001")
    found = probability_bounds(market, Terms(), [50, 100])
    assert [(each.low, each.high) for each in found] == [(0, 50), (50, 100), (100, None)]
    assert [each.least for each in found] == pytest.approx([0, 0, 0], abs=1e-6)
    assert [each.most for each in found] == pytest.approx([0.2, 1, 0.9], abs=1e-6)


def test_the_bounds_hold_the_distribution_that_set_the_prices():
    for each in probability_bounds(bell_book(), Terms(), [85, 100, 115]):
        chance = (BELL.cdf(float(each.high)) if each.high else 1) - BELL.cdf(float(each.low))
        assert chance - 0.3 < each.least < chance < each.most < chance + 0.3


def test_the_smooth_distribution_is_close_to_the_one_that_set_the_prices():
    found = smooth_distribution(bell_book(), Terms())
    assert found.densities == pytest.approx([BELL.pdf(price) for price in found.prices], abs=0.005)


def test_the_smooth_distribution_values_every_contract_within_its_spread():
    terms = Terms(rate=Decimal("0.01"), as_of=date(2029, 6, 21))
    market = Clearer().remainder(bell_book(), terms)
    found = smooth_distribution(market, terms)
    assert sum(found.probabilities) == pytest.approx(1)
    for order in market.orders:
        payoffs = (float(order.contract.payoff({"X": Decimal(price)})) for price in found.prices)
        value = sum(a * b for a, b in zip(payoffs, found.probabilities, strict=True))
        assert order.side.sign * (value * float(terms.discount(EXPIRY)) - float(order.price)) > -1e-6


@pytest.mark.parametrize("ask", ["sell 1 C(X,90) 10", "sell 1 C(X,100) 10"])
def test_no_distribution_fits_a_book_that_trades(ask):
    market = book("buy 1 C(X,100) 12", ask)
    with pytest.raises(NoDistribution, match="would trade"):
        smooth_distribution(market, Terms())
    with pytest.raises(NoDistribution, match="would trade"):
        probability_bounds(market, Terms(), [100])


def test_these_views_are_for_one_asset():
    market = replace(bell_book(), underlyings=("X", "Y"))
    for view in (smooth_distribution, lambda *given: probability_bounds(*given, [1])):
        with pytest.raises(Rejected, match="one asset"):
            view(market, Terms())
