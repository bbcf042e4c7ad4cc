from decimal import Decimal

import pytest

from combex.clearing.basket import BasketMarket, auction
from combex.clearing.basket.cover import cover
from combex.market.contract import Contract
from combex.market.match import Status
from combex.market.order import Order
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, book, cannot_lose, clear, market_of, quantities, random_market

PUT_ASKS = {80: 1, 90: 2, 100: 5, 110: 12}


@pytest.fixture(params=["in one stage", "like options first"])
def only_the_cover(request, monkeypatch):
    monkeypatch.setattr(cover, "_MANY_ORDERS", 0 if request.param == "like options first" else 100)
    monkeypatch.setattr(auction, "suits_cover", lambda problem: True)
    monkeypatch.setattr(auction, "_MOST_SEARCHED_ASSETS", 0)


def chains(assets):
    """Every asset has the same puts and, by parity at 100, calls. Bids are half a unit under the asks."""
    orders = []
    for ticker in (f"S{index}" for index in range(assets)):
        for strike, put in PUT_ASKS.items():
            for kind, ask in (("put", put), ("call", put + 100 - strike)):
                contract = Contract(kind, ticker, strike, EXPIRY)
                orders.append(Order.parse(f"ask {contract}", "sell", contract, 5, ask))
                orders.append(Order.parse(f"bid {contract}", "buy", contract, 5, ask - 0.5))
    return orders


def portfolio_put(assets, strike_each):
    return Contract("put", {f"S{index}": 1 for index in range(assets)}, assets * strike_each, EXPIRY)


@pytest.mark.parametrize("seed", range(8))
def test_a_cover_is_safe_and_its_bound_true(seed, only_the_cover):
    market, rule = random_market(seed, 2 + seed % 4 // 3, 10, (1, 1, 2, 3)), list(OffsetRule)[seed % 2]
    best = naive.best_surplus(market.orders, rule is OffsetRule.FREE)
    match = clear(market, Terms(offset=rule))
    assert cannot_lose(market, match)
    assert match.surplus <= best <= match.bound + Decimal("1e-6")
    assert match.status is Status.DEADLINE or float(match.surplus) == pytest.approx(float(best), abs=1e-3)


def test_a_cover_resells_a_basket_through_the_chains(only_the_cover):
    """A + B - 100 is at least A - 60, less what B falls short of 40."""
    match = clear(book("sell 1 C(A + B, 100) @ 5", "buy 1 C(A, 60) @ 9", "sell 1 P(B, 40) @ 1"))
    assert quantities(match) == {"o0": 1, "o1": 1, "o2": 1}
    assert match.surplus == 3


@pytest.mark.parametrize(
    ("assets", "rule"), [(3, OffsetRule.FREE), (70, OffsetRule.ZERO), (500, OffsetRule.FREE)]
)
def test_a_put_on_a_whole_portfolio_is_covered_by_a_put_on_each_asset(assets, rule):
    bid = Order.parse("portfolio", "buy", portfolio_put(assets, 90), 1, 3 * assets)
    match = clear(market_of([bid, *chains(assets)]), Terms(offset=rule))
    assert match.status is Status.OPTIMAL
    assert float(match.surplus) == pytest.approx((3 - PUT_ASKS[90]) * assets)
    assert quantities(match)["portfolio"] == 1


def test_a_portfolio_put_is_quoted_at_the_cost_of_its_cover():
    (quote,) = BasketMarket().quote(market_of(chains(30)), [portfolio_put(30, 95)], Decimal(2), Terms())
    assert float(quote.ask) == pytest.approx(30 * (PUT_ASKS[90] + PUT_ASKS[100]) / 2)


def test_a_wide_basket_is_covered_by_baskets_on_its_halves():
    def put(first, last, strike):
        return Contract("put", {f"S{index}": 1 for index in range(first, last)}, strike, EXPIRY)

    asks = [Order.parse(f"half {first}", "sell", put(first, first + 100, 50), 1, 5) for first in (0, 100)]
    match = clear(market_of([Order.parse("whole", "buy", put(0, 200, 100), 1, 12), *asks]))
    assert quantities(match) == {"whole": 1, "half 0": 1, "half 100": 1}
    assert 0 <= match.offset < Decimal("0.001")
