"""Whole contracts: against trying every fill, and on a real chain against another solver's optima."""

import itertools
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.single.lots import covers, quotes, rounder, search
from combex.files import read_orders
from combex.market.contract import Contract
from combex.market.match import Status
from combex.market.order import Order, Side, split_markets
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.books import (
    after,
    assert_safe,
    book,
    contract,
    joined,
    order,
    quantities,
    random_book,
    random_contract,
    random_terms,
)

ONE = Decimal(1)
WHOLE = Terms(lot=ONE)


def best_pair(market, terms):
    return max(naive.best_in_whole_lots(pair, terms) for pair in itertools.combinations(market.orders, 2))


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(rounder, "_SEARCH_SECONDS", 0)


def chain(draw):
    """Calls and puts on uneven strikes, a few cents either side of their values."""
    lines, spread = [], [Decimal(price) for price in range(60, 141, 4)]
    for strike, kind in itertools.product(
        (70, 80, 85, 90, 95, "97.5", 100, "102.5", 105, 110, 120, 130), "CP"
    ):
        value = sum(contract(f"{kind}(X,{strike})").payoff({"X": price}) for price in spread) / len(spread)
        for side, edge in (("buy", -1), ("sell", 1)):
            price = round(value + edge * Decimal(draw.randint(2, 12)) / 100, 2)
            lines.append(f"{side} {draw.randint(1, 500)} {kind}(X,{strike}) {price}")
    return book(*lines)


@pytest.fixture(scope="module")
def aapl(market_data):
    orders = read_orders([market_data / "books/index/chains-only.csv"]).orders
    (market,) = split_markets(
        replace(o, quantity=Decimal(100)) for o in orders if o.contract.underlyings == ("AAPL",)
    )
    return market, Contract("call", "AAPL", 152, market.expiry)


def test_a_strike_between_two_listed_is_quoted_at_the_whole_lot_optimum(aapl):
    """The expected values are HiGHS's, for the whole chain."""
    market, call = aapl
    (one,), (seven,) = (Clearer().quote(market, [call], Decimal(size), WHOLE) for size in (1, 7))
    assert (one.bid, one.ask, round(7 * seven.ask, 2)) == tuple(map(Decimal, ("6.90", "8.92", "55.34")))


def test_a_bid_that_crosses_only_in_fractions_rests_and_blocks_nobody(aapl):
    (market, call), clearer = aapl, Clearer()
    assert "bid" in quantities(
        clearer.clear(joined(market, Order.parse("bid", "buy", call, 1, "9.10")), WHOLE)
    )
    market = joined(market, Order.parse("bid", "buy", call, 1, "8.20"))
    match = clearer.clear(market, WHOLE)
    assert (match.fills, match.status, match.bound > 0) == ((), Status.OPTIMAL, True)
    for listed in market.orders[:-1]:
        taker = Order(
            "new", Side.BUY if listed.side is Side.SELL else Side.SELL, listed.contract, ONE, listed.price
        )
        assert "new" in quantities(clearer.clear(joined(market, taker), WHOLE)), listed
    (found,) = clearer.quote(market, [call], ONE, WHOLE)
    assert found.bid == Decimal("8.2")
    assert found.ask < Decimal("8.92")  # Two of these calls cost less each to cover than one.


@pytest.mark.parametrize("deadline", [60, 1e-9])
def test_an_auction_cut_short_has_the_best_match_of_two_orders(no_search, deadline):
    traded = 0
    for seed in range(120):
        market = joined(random_book(seed, orders=6, most=3), order("far", "sell 1 C(X,99) 50"))
        terms = random_terms(seed, lot=ONE, deadline_seconds=deadline)
        match = Clearer().clear(market, terms)
        assert_safe(market, terms, match)
        assert Fraction(match.surplus) >= best_pair(market, terms) - Fraction(1, 10**12), seed
        traded += bool(match.surplus)
    assert traded > 10


def test_a_quote_is_the_cost_of_the_best_cover_in_whole_lots():
    compared = 0
    for seed in range(60):
        draw, clearer = random.Random(-seed), Clearer()
        terms = random_terms(seed, lot=ONE, exchange_share=ONE)
        market = clearer.remainder(random_book(seed, orders=4, most=2), terms)
        wanted, size = random_contract(draw), Decimal(draw.randint(1, 2))
        (found,) = clearer.quote(market, [wanted], size, terms)
        for side, price in ((Side.SELL, found.bid), (Side.BUY, found.ask)):
            gain = naive.best_in_whole_lots(market.orders, terms, Order("", side, wanted, size, Decimal(0)))
            if gain is None or (side is Side.SELL and gain <= 0):
                assert price is None, seed
            else:
                assert float(price) == pytest.approx(-side.sign * gain / int(size), abs=2e-9), seed
                compared += 1
    assert compared > 40


@pytest.mark.parametrize("offset", OffsetRule)
def test_with_no_time_a_quote_is_still_that_of_the_options_that_cover_it(offset):
    market = book("sell 1 C(X,90) 15", "sell 3 C(X,95) 12", "sell 9 C(X,80) 30", "buy 9 C(X,105) 2")
    terms = Terms(lot=ONE, offset=offset, deadline_seconds=1e-9)
    found = Clearer().quote(market, [contract("C(X,100)"), contract("C(2 X,200)")], Decimal(4), terms)
    assert [(each.bid, each.ask) for each in found] == [
        (2, Decimal(3 * 12 + 15) / 4),
        (4, Decimal(2 * 12 + 6 * 30) / 4),
    ]


def test_an_order_at_a_quote_trades_even_when_the_auction_has_no_time_to_search(no_search, monkeypatch):
    for module in (quotes, search):
        monkeypatch.setattr(module, "COVER_SECONDS", 0.0002)
    draw, tried = random.Random(1), 0
    for _ in range(25):
        market, size = chain(draw), Decimal(draw.choice([1, 7, 100]))
        wanted = contract(f"{draw.choice('CP')}(X,{draw.randint(750, 1250) / 10})")
        (found,) = Clearer().quote(market, [wanted], size, WHOLE)
        for side, price in (("sell", found.bid), ("buy", found.ask)):
            match = Clearer().clear(joined(market, Order.parse("new", side, wanted, size, price)), WHOLE)
            tried += "new" in quantities(match)
    assert tried == 50


def test_a_size_between_strikes_trades_in_full_at_the_least_limit_that_does():
    draw, dearer = random.Random(2), 0
    for _ in range(10):
        market, wanted = chain(draw), contract(f"C(X,{draw.randint(81, 84)})")
        (average,), (full,) = (
            Clearer().quote(market, [wanted], Decimal(7), WHOLE, in_full=choice) for choice in (False, True)
        )
        filled = [
            quantities(Clearer().clear(joined(market, Order.parse("new", "buy", wanted, 7, limit)), WHOLE))
            for limit in (full.ask, full.ask - Decimal("0.001"))
        ]
        assert filled[0]["new"] == 7 > filled[1].get("new", 0)
        dearer += full.ask > average.ask
    assert dearer


def test_a_book_too_large_for_one_program_is_quoted_from_the_strikes_nearby(monkeypatch):
    market, wanted = chain(random.Random(3)), [contract(f"C(X,{strike})") for strike in (82, 101, 123)]
    best = Clearer().quote(market, wanted, Decimal(10), WHOLE)
    monkeypatch.setattr(covers, "WINDOW", 24)
    monkeypatch.setattr(covers, "_STRIDE", 6)
    for near, whole in zip(Clearer().quote(market, wanted, Decimal(10), WHOLE), best, strict=True):
        assert whole.ask <= near.ask <= whole.ask + Decimal("0.2")


def test_a_warm_clearer_misses_no_match_among_orders_that_cross_in_fractions():
    draw, warm, crossed = random.Random(4), Clearer(), 0
    market = chain(draw)
    for step in range(40):
        wanted, side = contract(f"{draw.choice('CP')}(X,{draw.randint(80, 120)})"), draw.choice(list(Side))
        (found,) = warm.quote(market, [wanted], ONE, WHOLE)
        price = (found.ask if side is Side.BUY else found.bid) - side.sign * Decimal(
            draw.randint(-1, 9)
        ) / 100
        market = joined(market, Order.parse(f"n{step}", side, wanted, 1, round(price, 2)))
        match = warm.clear(market, WHOLE)
        assert match.surplus == Clearer().clear(market, WHOLE).surplus, step
        crossed += match.bound > match.surplus
        market = after(market, match)
    assert crossed > 10


@pytest.mark.parametrize(("rival", "ask"), [("10.9", "16"), ("11.5", "11")])
def test_a_rival_bid_helps_to_cover_only_where_one_price_suits_both(rival, ask):
    """Two calls at 100 cost 22 to cover, by one at 90 and one at 110, and one alone costs 16."""
    market = book("sell 1 C(X,90) 16", "sell 1 C(X,110) 6", f"buy 1 C(X,100) {rival}")
    (found,) = Clearer().quote(market, [contract("C(X,100)")], ONE, WHOLE)
    assert found.ask == Decimal(ask)
