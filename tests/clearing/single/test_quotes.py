import random
from decimal import Decimal

import pytest

from combex.clearing import Clearer
from combex.market.contract import Contract
from combex.market.order import Order, Side
from combex.market.rejection import Rejected
from combex.market.terms import OffsetRule, Terms
from tests.clearing.books import (
    book,
    contract,
    joined,
    naive_match,
    quantities,
    random_book,
    random_contract,
    random_terms,
)


def quote(market, text, size=1, in_full=False, **terms):
    (found,) = Clearer().quote(market, [contract(text)], Decimal(size), Terms(**terms), in_full=in_full)
    return found.bid, found.ask


def test_an_unlisted_strike_is_covered_by_its_neighbours():
    assert quote(book("sell 1 C(X,90) 15", "sell 1 C(X,110) 5"), "C(X,100)") == (None, 10)


def test_a_weight_scales_the_contract():
    market = book("buy 5 C(X,150) 4", "sell 5 C(X,150) 6")
    assert quote(market, "C(2 X,300)") == (8, 12)


def test_a_call_that_the_book_cannot_cover_has_no_ask():
    assert quote(book("sell 1 C(X,100) 5"), "C(X,100)", size=2) == (None, None)


def test_cash_alone_covers_a_put_unless_the_offset_is_held_at_zero():
    assert quote(book(), "P(X,10)") == (None, 10)
    assert quote(book(), "P(X,10)", offset=OffsetRule.ZERO) == (None, None)


def test_what_would_trade_is_taken_out_first():
    market = book("buy 1 C(X,100) 12", "sell 1 C(X,100) 10", "buy 1 C(X,100) 7", "sell 1 C(X,100) 14")
    assert quote(market, "C(X,100)") == (7, 14)


def test_a_size_is_quoted_at_its_average_or_in_full_at_its_last_lot():
    market = book("sell 1 C(X,100) 10", "sell 1 C(X,100) 12", "buy 1 C(X,100) 8", "buy 1 C(X,100) 4")
    assert quote(market, "C(X,100)", size=2) == (6, 11)
    assert quote(market, "C(X,100)", size=2, in_full=True) == (4, 12)


def test_rounding_a_cover_never_makes_a_quote_worse_than_the_listed_price():
    market = book("sell 1 C(X,90) 15", "sell 1 C(X,120) 3", "sell 1 C(X,100) 12")
    assert quote(market, "C(X,100)", lot=Decimal(1))[1] == 12


@pytest.mark.parametrize(
    ("asked", "size", "field"),
    [
        (contract("C(X,1)"), "0", "size"),
        (contract("C(X,1)"), "NaN", "size"),
        (contract("C(X,1)"), "0.0000015", "size"),
        (contract("C(Y,1)"), "1", "contract"),
        (Contract.parse("C(X,1,2031-01-17)"), "1", "contract"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(asked, size, field):
    with pytest.raises(Rejected) as refusal:
        Clearer().quote(book(), [asked], Decimal(size), Terms())
    assert refusal.value.field == field


def quoted_orders(seeds, in_full=False, **fixed):
    for seed in seeds:
        draw, terms, clearer = random.Random(seed + 10**6), random_terms(seed, **fixed), Clearer()
        market = clearer.remainder(random_book(seed, orders=12), terms)
        contracts, size = [random_contract(draw) for _ in range(2)], Decimal(draw.randint(1, 3))
        for found in clearer.quote(market, contracts, size, terms, in_full=in_full):
            for side, price in ((Side.SELL, found.bid), (Side.BUY, found.ask)):
                if price is not None:
                    yield market, terms, Order.parse(f"seed {seed}", side, found.contract, size, price)


def traded(market, terms, order):
    return quantities(Clearer().clear(joined(market, order), terms)).get(order.id, 0)


@pytest.mark.parametrize(("lot", "books"), [("0.000001", 150), ("1", 15)])
def test_an_order_at_the_quote_trades(lot, books):
    cases = list(quoted_orders(range(books), lot=Decimal(lot)))
    assert len(cases) > books
    assert [order for market, terms, order in cases if not traded(market, terms, order)] == []


@pytest.mark.parametrize(("lot", "books"), [("0.000001", 100), ("1", 10)])
def test_an_order_at_the_quote_in_full_trades_its_whole_size(lot, books):
    cases = list(quoted_orders(range(books), in_full=True, lot=Decimal(lot)))
    assert len(cases) > books
    assert [order for market, terms, order in cases if traded(market, terms, order) != order.quantity] == []


def test_a_quote_is_the_cost_of_the_best_cover():
    """A limit so generous that the whole size trades leaves a surplus from which the cost follows."""
    for market, terms, order in quoted_orders(range(50)):
        generous = Order(
            order.id, order.side, order.contract, order.quantity, Decimal(order.side.sign * 10**4)
        )
        surplus, _ = naive_match(joined(market, generous), terms)
        cost = float(generous.price) - order.side.sign * float(surplus) / float(order.quantity)
        assert -1e-9 < order.side.sign * (float(order.price) - cost) < 1e-4, order
