from decimal import Decimal
from itertools import product

import pytest

from combex.market.match import Fill, Status
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import book, cannot_lose, clear, market_of, quantities, random_market

WHOLE = Terms(lot=Decimal(1))
FINE = Terms(offset=OffsetRule.ZERO, lot=Decimal("1e-9"))


def best_in_whole_lots(orders):
    best = 0
    for counts in product(*(range(int(order.quantity) + 1) for order in orders)):
        fills = [
            Fill(order.id, count, order.price) for order, count in zip(orders, counts, strict=True) if count
        ]
        cash = sum(
            order.side.sign * count * int(order.price) for order, count in zip(orders, counts, strict=True)
        )
        if fills and (worst := naive.worst_case(orders, fills)) is not None:
            best = max(best, cash - worst)
    return best


def test_whole_contracts_trade_three_against_two_and_one():
    market = book("buy 4 C(A + B, 100) @ 12", "sell 4 C(A + B, 90) @ 15", "sell 4 C(A + B, 120) @ 3")
    match = clear(market, WHOLE)
    assert quantities(match) == {"o0": 3, "o1": 2, "o2": 1}
    assert (match.surplus, match.status) == (3, Status.OPTIMAL)


@pytest.mark.parametrize("seed", range(6))
def test_coarse_lots_reach_the_best_match_in_whole_lots(seed):
    market = random_market(seed, 2, 30)
    fractional = {fill.order for fill in clear(market).fills if fill.quantity % 1}
    market = market_of(sorted(market.orders, key=lambda order: order.id not in fractional)[:4])
    match = clear(market, WHOLE)
    assert float(match.surplus) == pytest.approx(float(best_in_whole_lots(market.orders)), abs=1e-6)
    assert cannot_lose(market, match)


def test_a_tiny_trade_is_not_lost_beside_a_vast_one():
    market = book(
        "buy 1000000 C(BIG + MID, 20000000) @ 10000000",
        "sell 1000000 C(BIG, 15000000) @ 6000000",
        "sell 1000000 C(MID, 5000000) @ 3000000",
        "buy 1 C(TINY + DUST, 0.002) @ 0.0005",
        "sell 1 C(TINY, 0.001) @ 0.0001",
        "sell 1 C(DUST, 0.001) @ 0.0002",
        "buy 1 C(BIG + TINY, 1) @ 0.0001",
    )
    match = clear(market)
    assert quantities(match) == {"o0": 10**6, "o1": 10**6, "o2": 10**6, "o3": 1, "o4": 1, "o5": 1}
    assert (match.surplus, match.status) == (10**12 + Decimal("0.0002"), Status.OPTIMAL)


def test_a_vast_order_can_cover_a_small_one():
    market = book("buy 1 C(A + B, 100) @ 8", "sell 1000000000 C(A, 60) @ 4", "sell 1000000000 C(B, 40) @ 3")
    assert quantities(clear(market)) == {"o0": 1, "o1": 1, "o2": 1}


def test_the_faintest_uncovered_slope_stops_a_sale(each_proof):
    market = book(
        "buy 1 C(1000 A + 0.000000001 B, 100) @ 9", "sell 1 C(1000 A, 100) @ 1", "buy 1 C(B, 100) @ 1"
    )
    assert not clear(market).fills


def test_a_tie_that_rounding_spoils_does_not_take_a_paying_trade_with_it():
    """Thirds that only break even lose a hair to rounding, which the crossed pair's price can't pay."""
    tie = ("buy 1 C(A + B, 100) @ 11", "sell 1 C(A + B, 90) @ 15", "sell 1 C(A + B, 120) @ 3")
    match = clear(book(*tie, "buy 3 P(A + B, 5) @ 2", "sell 3 P(A + B, 5) @ 1"))
    assert quantities(match) == {"o3": 3, "o4": 3}
    assert (match.surplus, match.status) == (3, Status.OPTIMAL)


def test_fills_that_cancel_at_a_loss_are_no_match():
    """The spread is under the solvers' tolerance, so the two orders look like a tie that adds volume."""
    market = book("buy 1 C(A + B, 100000000000) @ 1", "sell 1 C(A + B, 100000000000) @ 2")
    assert not clear(market).fills


def test_lots_too_unlike_for_one_integer_program_still_clear():
    market = book(
        "sell 20 C(A, 0) @ 61350",
        "buy 20 C(A, 0) @ 66580",
        "buy 15 C(9100000 B + 0.333 C, 1300000000) @ 257100000",
        "buy 11 C(0.0000014 B + 66000000000 C + 3 D, 900000000000) @ 900000000000",
        "sell 20 C(A, 0) @ 68300",
    )
    assert quantities(clear(market, WHOLE)) == {"o0": 20, "o1": 20}


def test_a_false_tie_is_left_out_in_any_unit_of_money():
    """The ask on C is above its bid by less than the LP can see, and no one price suits both."""
    market = book(
        "buy 10 P(-310 A + 0.05 C, 580000) @ 2589000",
        "sell 1 C(0.11 C, 0.0024) @ 0.0005325",
        "buy 14 C(0.11 C, 0.0024) @ 0.0004281",
        "sell 4 P(-3.9 A, 8000) @ 12690",
        "buy 3 C(0.17 B, 3.6) @ 1.428",
    )
    match = clear(market, FINE)
    best = naive.best_surplus(market.orders, offset_free=False)
    assert float(match.surplus) == pytest.approx(float(best), abs=0.01)


def test_roundoff_buys_no_lot_that_a_crossed_pair_cannot_pay_for():
    market = book(
        "sell 16.999503 P(5.2 A, 10) @ 0.6418",
        "buy 5.746572 P(49 A + 0.0033 B + 150 C, 160) @ 42.99",
        "sell 8 P(0.0058 B, 0.0001265) @ 0.000004846",
        "sell 18 P(0.0019 A, 0.0052) @ 0.0009303",
        "buy 1 P(1.3 A - 1.7 C, 4) @ 0.9096",
        "sell 1 P(49 A + 0.0033 B + 150 C, 160) @ 34.5",
        "sell 7 P(0.11 A, 0.2105) @ 0.01621",
        "sell 20 C(0.11 C, 0.001538) @ 0.0002023",
        "sell 8 P(0.0057 C, 0.00008) @ 0.00001697",
    )
    assert quantities(clear(market, FINE)) == {"o1": 1, "o5": 1}
