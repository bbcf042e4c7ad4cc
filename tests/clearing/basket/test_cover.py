from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.clearing.basket import auction
from combex.clearing.basket.hedge.market import HedgeMarket
from combex.clearing.pricing import NO_FILLS
from combex.market.match import Status
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import book, cannot_lose, clear, quantities, random_market


@pytest.fixture
def only_the_cover(monkeypatch):
    monkeypatch.setattr(auction, "suits_cover", lambda problem: True)
    monkeypatch.setattr(auction, "_MOST_SEARCHED_ASSETS", 0)
    monkeypatch.setattr(
        HedgeMarket,
        "propose",
        lambda self, deadline: replace(NO_FILLS, status=Status.DEADLINE, bound=Decimal(10**9)),
    )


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
