import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.clearing.basket import BasketMarket
from combex.market.contract import Contract
from combex.market.order import Market, Order
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import (
    EXPIRY,
    book,
    clear,
    left_after,
    quantities,
    random_contract,
    random_market,
)


def quote(market, text, size=1, terms=None):
    (found,) = BasketMarket().quote(market, [Contract.parse(text, EXPIRY)], Decimal(size), terms or Terms())
    return found.bid, found.ask


def test_a_basket_is_quoted_from_options_on_its_parts():
    market = book("sell 2 C(A, 60) @ 4", "sell 2 C(B, 40) @ 3", "buy 2 C(A, 100) @ 1")
    assert quote(market, "C(A + B, 100)", 2) == (1, 7)


def test_there_is_no_ask_without_cover_for_the_whole_size():
    assert quote(book("sell 2 C(A, 60) @ 4", "sell 1 C(B, 40) @ 3"), "C(A + B, 100)", 2) == (None, None)


def test_an_empty_book_sells_a_put_for_its_strike_only_with_an_offset():
    market = Market(EXPIRY, ("A", "B"), ())
    assert quote(market, "P(A + B, 10)") == (None, 10)
    assert quote(market, "P(A + B, 10)", terms=Terms(offset=OffsetRule.ZERO)) == (None, None)


def test_out_of_time_a_quote_comes_from_the_contracts_own_orders():
    market = book(
        "sell 2 C(A, 60) @ 4", "sell 2 C(B, 40) @ 3", "sell 1 C(A + B, 100) @ 9", "sell 5 C(A + B, 100) @ 8"
    )
    assert quote(market, "C(A + B, 100)", 2) == (None, 7)
    assert quote(market, "C(A + B, 100)", 2, Terms(deadline_seconds=1e-6)) == (None, 8)


@pytest.mark.parametrize("seed", range(8))
def test_an_order_at_the_quote_trades_and_a_better_one_could_not_fill(seed):
    assets, size = 2 + seed % 4, Decimal(1 + seed % 2)
    market = random_market(seed, assets, 6 * assets)
    market = left_after(market, clear(market))
    coins, sides = random.Random(seed), 0
    contracts = [random_contract(coins, assets, (2, 3)) for _ in range(2)]
    for found in BasketMarket().quote(market, contracts, size, Terms()):
        for side, price in (("sell", found.bid), ("buy", found.ask)):
            if price is not None:
                sides += 1
                order = Order.parse("new", side, found.contract, size, price)
                assert quantities(clear(replace(market, orders=(*market.orders, order))))["new"] > 0
                if assets == 2:
                    extreme = replace(order, price=price + 10**6 if side == "buy" else Decimal(0))
                    best = naive.best_surplus([*market.orders, extreme])
                    assert float(best / int(size)) == pytest.approx(
                        float(abs(extreme.price - price)), abs=1e-3
                    )
    assert sides
