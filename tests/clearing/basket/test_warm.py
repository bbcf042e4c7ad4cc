from decimal import Decimal
from fractions import Fraction

import pytest
from msgspec.structs import replace

from combex.clearing.basket import BasketMarket
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import book, cannot_lose, clear, left_after, quantities, random_market

CROSSED = ("buy 1 C(A + B, 10) @ 12", "sell 1 C(A + B, 10) @ 10")


def trades(match):
    return {fill.order: (fill.quantity, fill.price) for fill in match.fills}


def volume(match):
    return float(sum(fill.quantity for fill in match.fills))


@pytest.mark.parametrize("seed", range(3))
def test_what_a_clearer_remembers_never_changes_the_surplus(seed):
    everything, warm = random_market(seed, 3 + seed, 40), BasketMarket()
    for step, (first, last) in enumerate([(0, 30), (0, 31), (0, 31), (4, 31), (20, 40), (0, 2), (0, 40)]):
        market = replace(everything, orders=everything.orders[first:last])
        terms = Terms(offset=OffsetRule.ZERO if step in (2, 4) else OffsetRule.FREE)
        assert float(clear(market, terms, warm).surplus) == pytest.approx(
            float(clear(market, terms).surplus), abs=1e-3
        )


@pytest.mark.parametrize("seed", range(10))
def test_a_match_leaves_no_dust_to_trade(seed):
    market = random_market(seed, 2 + seed % 5, 40)
    match = clear(market)
    assert match.fills
    assert not clear(left_after(market, match)).fills


@pytest.mark.parametrize("lot", ["0.000001", "1"])
@pytest.mark.parametrize("seed", range(3))
def test_orders_that_arrive_one_by_one_clear_as_they_would_cold(seed, lot):
    everything, warm, terms = random_market(seed, 2 + seed % 2, 30), BasketMarket(), Terms(lot=Decimal(lot))
    for count in range(20, 31):
        market = replace(everything, orders=everything.orders[:count])
        match, cold = clear(market, terms, warm), clear(market, terms)
        assert float(match.surplus) == pytest.approx(float(cold.surplus), abs=1e-3)
        assert float(match.bound) == pytest.approx(float(cold.bound), abs=1e-3)
        assert volume(match) == pytest.approx(volume(cold), abs=1e-3)
    assert cannot_lose(market, match)


@pytest.mark.parametrize("seed", range(6))
def test_the_same_fills_get_the_same_offset_warm_or_cold(seed):
    """The warm market keeps the typical prices of its first book, and so builds other trees."""
    market, warm = random_market(seed, 4, 30), BasketMarket()
    clear(replace(market, orders=market.orders[:18]), mechanism=warm)
    match, cold = clear(market, mechanism=warm), clear(market)
    assert quantities(match) == quantities(cold)
    assert match.offset == cold.offset
    assert 0 <= Fraction(match.offset) - naive.worst_case(market.orders, match.fills) < Fraction(1, 10**6)


def test_orders_that_lose_at_the_last_prices_need_no_auction(monkeypatch):
    warm, lines = BasketMarket(), list(CROSSED)
    clear(book(*lines), mechanism=warm)
    monkeypatch.delattr("combex.clearing.basket.search.run_auction")
    for line in ("buy 5 C(A + B, 10) @ 9", "sell 5 C(A + B, 10) @ 13"):
        lines.append(line)
        assert trades(clear(book(*lines), mechanism=warm)) == {"o0": (1, 11), "o1": (1, 11)}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ((*CROSSED, "buy 1 C(A + B, 10) @ 10.5"), {"o0": (1, 11.25), "o1": (1, 11.25)}),
        ((*CROSSED, "sell 1 C(A + B, 10) @ 11.5"), {"o0": (1, 10.75), "o1": (1, 10.75)}),
        ((*CROSSED, "buy 1 C(A + B, 10) @ 14"), {"o2": (1, 13), "o1": (1, 13)}),
        (("buy 1 C(A + B, 10) @ 14", CROSSED[1]), {"o0": (1, 12), "o1": (1, 12)}),
        (CROSSED[:1], {}),
    ],
)
def test_a_change_that_bears_on_the_match_or_its_price_is_not_overlooked(lines, expected):
    warm = BasketMarket()
    clear(book(*CROSSED), mechanism=warm)
    assert trades(clear(book(*lines), mechanism=warm)) == expected


def test_a_new_order_that_only_breaks_even_adds_its_volume():
    warm, lines = BasketMarket(), ("buy 2 C(A + B, 10) @ 12", CROSSED[1])
    clear(book(*lines), mechanism=warm)
    match = clear(book(*lines, "sell 1 C(A + B, 10) @ 12"), mechanism=warm)
    assert trades(match) == {"o0": (2, 12), "o1": (1, 12), "o2": (1, 12)}


def test_the_last_match_does_not_stand_on_other_terms():
    warm = BasketMarket()
    clear(book(*CROSSED), mechanism=warm)
    assert trades(clear(book(*CROSSED), Terms(exchange_share=Decimal(1)), warm)) == {
        "o0": (1, 12),
        "o1": (1, 10),
    }


@pytest.mark.parametrize("stray", ["100000000000) @ 1", "0) @ 0.000000001"])
def test_an_order_that_has_left_the_book_does_not_set_the_scales(stray):
    market, warm = random_market(1, 4, 40), BasketMarket()
    clear(book(f"buy 1 C(S0 + S1 + S2 + S3, {stray}"), mechanism=warm)
    match = clear(market, Terms(deadline_seconds=5), warm)
    assert float(match.surplus) == pytest.approx(float(clear(market).surplus), abs=1e-3)


@pytest.mark.parametrize("quantity", ["0.05", "0.7", "0.9", "1", "1.1", "1.3"])
@pytest.mark.parametrize("strike", [5, 10, 20])
def test_a_small_bid_outbids_a_large_one_whatever_cleared_before(strike, quantity):
    """Which orders are too small for an LP depends on the typical prices, which a warm start keeps."""
    warm = BasketMarket()
    clear(book(f"sell 1 C(A + B, {strike}) @ 1"), mechanism=warm)
    market = book(
        "sell 10000 C(A + B, 0) @ 10", "buy 10000 C(A + B, 0) @ 11", f"buy {quantity} C(A + B, 12) @ 15"
    )
    best = 10_000 + (15 - 11) * float(quantity)
    for match in (clear(market), clear(market, mechanism=warm)):
        assert float(match.surplus) == pytest.approx(best, abs=1e-3)
