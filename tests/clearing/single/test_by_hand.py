"""Mechanism M.1 on books whose answers can be worked out by hand."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from combex.clearing import Clearer, SolverFailed
from combex.clearing import lp as simplex
from combex.files import read_orders
from combex.market.match import Status
from combex.market.order import split_markets
from combex.market.terms import OffsetRule, Terms
from tests.clearing.books import (
    after,
    assert_safe,
    book,
    joined,
    naive_match,
    order,
    prices,
    quantities,
    random_book,
)

BOX = ("buy 1 C(X,110) 7.2", "buy 1 P(X,150) 38.75", "sell 1 C(X,150) 0.05", "sell 1 P(X,110) 5.1")


def clear(*lines, **rules):
    market, terms = book(*lines), Terms(**rules)
    match = Clearer().clear(market, terms)
    assert_safe(market, terms, match)
    return match


def test_the_small_books_on_one_asset_reach_their_surplus(small_books):
    with (small_books.parent / "small-expected.csv").open() as table:
        rows = list(csv.DictReader(table))
    cleared = 0
    for row in rows:
        (market,) = split_markets(read_orders([small_books / row["file"]]).orders)
        if len(market.underlyings) == 1:
            match = Clearer().clear(market, Terms())
            assert match.bound == Decimal(row["surplus"])
            assert match.surplus == pytest.approx(match.bound, abs=Decimal("0.001"))
            cleared += 1
    assert cleared == 6


@pytest.mark.parametrize(("bought", "sold"), [(1, 1), (3, 2), (2, 3)])
def test_a_lone_bid_and_ask_trade_midway(bought, sold):
    match = clear(f"buy {bought} C(X,100) 12", f"sell {sold} C(X,100) 10")
    assert prices(match) == {"o1": 11, "o2": 11}


def test_each_cross_is_priced_midway_on_its_own():
    match = clear("buy 1 C(X,100) 12", "sell 1 C(X,100) 10", "buy 1 P(X,50) 5", "sell 1 P(X,50) 5")
    assert prices(match) == {"o1": 11, "o2": 11, "o3": 5, "o4": 5}


def test_a_spread_shares_its_surplus_equally():
    assert prices(clear("buy 1 C(X,100) 12", "sell 1 C(X,90) 10")) == {"o1": 11, "o2": 11}
    gains = {"o1": "7", "o2": "38.55", "o3": "0.25", "o4": "5.3"}
    assert prices(clear(*BOX)) == {name: Decimal(price) for name, price in gains.items()}


@pytest.mark.parametrize(("share", "paid", "received"), [("0.5", "11.5", "10.5"), ("1", "12", "10")])
def test_the_exchange_takes_its_share_from_both_sides(share, paid, received):
    match = clear("buy 1 C(X,100) 12", "sell 1 C(X,100) 10", exchange_share=Decimal(share))
    assert prices(match) == {"o1": Decimal(paid), "o2": Decimal(received)}


def test_a_bid_equal_to_an_ask_trades():
    assert quantities(clear("buy 3 C(X,100) 5", "sell 2 C(X,100) 5")) == {"o1": 2, "o2": 2}


def test_a_bid_one_tick_under_an_ask_neither_trades_nor_blocks_a_tie():
    match = clear("buy 1 C(X,100) 5", "sell 1 C(X,100) 5.000000001", "buy 1 P(X,50) 2", "sell 1 P(X,50) 2")
    assert quantities(match) == {"o3": 1, "o4": 1}


def test_price_comes_before_time_and_time_before_size():
    match = clear("sell 1 C(X,100) 10", "sell 5 C(X,100) 10", "sell 1 C(X,100) 9", "buy 3 C(X,100) 10")
    assert quantities(match) == {"o1": 1, "o2": 1, "o3": 1, "o4": 3}


@pytest.mark.parametrize("strikes", [(90, 95), (95, 90)])
def test_of_two_contracts_that_cover_equally_well_the_older_order_trades(strikes):
    match = clear(*(f"sell 1 C(X,{strike}) 10" for strike in strikes), "buy 1 C(X,100) 12")
    assert quantities(match) == {"o1": 1, "o3": 1}


def test_a_call_is_never_sold_without_cover():
    assert not clear("buy 1 C(X,100) 1000000", "sell 9 P(X,100) 0.01").fills


def test_a_box_needs_the_offset():
    assert clear(*BOX).offset == 40
    assert not clear(*BOX, offset=OffsetRule.ZERO).fills


def test_interest_discounts_the_offset():
    match = clear("buy 1 P(X,100) 96", rate=Decimal("0.05"), as_of=date(2029, 6, 21))
    assert float(match.surplus) == pytest.approx(96 - 95.1229424500714)


def test_whole_contracts_trade_three_against_two_and_one():
    match = clear("buy 4 C(X,100) 12", "sell 4 C(X,90) 15", "sell 4 C(X,120) 3", lot=Decimal(1))
    assert quantities(match) == {"o1": 3, "o2": 2, "o3": 1}
    assert (match.surplus, match.bound) == (3, 4)


def test_a_tie_that_rounding_would_spoil_trades_in_whole_lots_and_only_once():
    lines = ("buy 1 C(X,100) 11", "sell 1 C(X,90) 15", "sell 1 C(X,120) 3")
    match = clear(*lines)
    assert quantities(match) == {f"o{n}": Decimal("0.333333") * (4 - n) for n in (1, 2, 3)}
    assert not Clearer().clear(after(book(*lines), match), Terms()).fills


def test_whole_lots_with_no_uniform_prices_give_way_to_a_match_that_has_them():
    """Three calls at 100 need the bid of 10, and at 10 they don't pay for a cover that costs 33."""
    lines = ("buy 2 C(X,100) 14", "buy 1 C(X,100) 10", "sell 2 C(X,90) 15", "sell 1 C(X,120) 3")
    cross = ("buy 1 P(X,50) 2", "sell 1 P(X,50) 1")
    assert clear(*lines, *cross, lot=Decimal(1), exchange_share=Decimal(1)).surplus == 6
    assert quantities(clear(*lines, *cross, lot=Decimal(1))) == {"o5": 1, "o6": 1}


def test_less_than_a_lot_of_an_order_does_not_trade():
    match = clear("buy 2.5 C(X,100) 12", "sell 0.9 C(X,100) 9", "sell 9 C(X,100) 10", lot=Decimal(1))
    assert quantities(match) == {"o1": 2, "o3": 2}


def test_the_largest_and_smallest_amounts_trade_exactly():
    huge = "999999999999.999999999"
    match = clear(f"buy {huge} C(X,100) 12", f"sell {huge} C(X,100) 10", lot=Decimal("1e-9"))
    assert set(quantities(match).values()) == {Decimal(huge)}
    match = clear("buy 1e-9 P(X,1e-9) 2e-9", "sell 1e-9 P(X,1e-9) 1e-9", lot=Decimal("1e-9"))
    assert quantities(match)["o1"] == Decimal("1e-9")


def test_strikes_ten_powers_of_ten_apart_still_clear():
    assert not clear(
        "sell 9 P(X,7000000) 0.0003", "sell 1 P(X,1000) 5000", "sell 500 P(X,0.0007) 0.0009"
    ).fills


def test_a_missed_deadline_trades_nothing_and_still_gives_a_true_bound():
    match = clear(*BOX, deadline_seconds=1e-9)
    assert (match.status, match.fills) == (Status.DEADLINE, ())
    assert match.bound >= Decimal("0.8")


def test_a_solver_that_keeps_failing_is_reported_and_then_forgotten(monkeypatch):
    clearer = Clearer()
    clearer.clear(book(*BOX[:3]), Terms())
    with monkeypatch.context() as patch:
        patch.setattr(simplex, "_attempt", lambda *_: None)
        with pytest.raises(SolverFailed, match="X 2030-06-21"):
            clearer.clear(book(*BOX), Terms())
    assert clearer.clear(book(*BOX), Terms()).surplus == Decimal("0.8")


def test_one_failed_solve_is_retried_from_cold(monkeypatch):
    attempt, failures = simplex._attempt, [None]
    monkeypatch.setattr(simplex, "_attempt", lambda *given: failures.pop() if failures else attempt(*given))
    assert clear(*BOX).surplus == Decimal("0.8")
    assert not failures


def test_warm_state_follows_a_change_of_terms_or_of_an_order_under_one_id():
    clearer = Clearer()
    assert clearer.clear(book(*BOX), Terms()).fills
    assert not clearer.clear(book(*BOX), Terms(offset=OffsetRule.ZERO)).fills
    assert clearer.clear(book(*BOX), Terms()).fills
    assert not clearer.clear(book("buy 1 C(X,110) 6", *BOX[1:]), Terms()).fills
    assert not clearer.clear(book(), Terms()).fills


@pytest.mark.parametrize(
    "odd",
    [
        "buy 1000000 P(X,999999999999) 0.0001",
        "sell 1000000 P(0.000001 X,999999999999) 10000000",
        "sell 999999999999 C(1000000 X,0.000000001) 999999999999",
    ],
)
def test_one_far_fetched_order_does_not_stop_the_others_from_trading(odd):
    for seed in range(25):
        market = random_book(seed)
        match = Clearer().clear(joined(market, order("odd", odd)), Terms())
        assert float(match.surplus) > naive_match(market, Terms())[0] - 0.001, seed
