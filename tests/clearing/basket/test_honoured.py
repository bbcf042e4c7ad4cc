"""Quotes in whole lots among other basket orders, where rounding may or may not find a match among those."""

import random
from decimal import Decimal
from itertools import product

import pytest
from msgspec.structs import replace

from benchmarks.load.wandering import black
from combex.clearing import Clearer
from combex.clearing.basket import BasketMarket
from combex.market.contract import Contract
from combex.market.order import Order, Side
from combex.market.terms import Terms
from tests.clearing.basket.books import EXPIRY, left_after, market_of, quantities

TERMS, CENT = Terms(lot=Decimal(1)), Decimal("0.01")


def chains(coins):
    for ticker, strike, kind, side in product("DE", range(70, 135, 5), ("call", "put"), Side):
        price = Decimal(black(100, strike, kind, 0.12) - side.sign * coins.randint(2, 10) / 100)
        if price > CENT:
            contract = Contract(kind, ticker, strike, EXPIRY)
            yield Order.parse(f"{side} {contract}", side, contract, coins.randint(1, 50), round(price, 2))


def on_the_basket(coins):
    contract = Contract(coins.choice(["call", "put"]), "D + E", coins.randint(160, 240), EXPIRY)
    return coins.choice(list(Side)), contract, Decimal(coins.choice([1, 1, 7]))


def crowded_market(coins):
    """Each resting order stopped just short of its quote, and then the chains were requoted."""
    first, resting, clearer = list(chains(coins)), [], Clearer()
    for number in range(10):
        side, contract, size = on_the_basket(coins)
        (quote,) = clearer.quote(market_of([*first, *resting]), [contract], size, TERMS)
        price = round((quote.ask if side is Side.BUY else quote.bid) or 0, 2) - side.sign * CENT
        if price > CENT:
            resting.append(Order(f"resting {number}", side, contract, size, price))
    return market_of([*resting, *chains(coins)])


def traded(clearer, market, order):
    """As a keeper goes on after a match."""
    market = replace(market, orders=(*market.orders, order))
    for _ in range(4):
        match = clearer.clear(market, TERMS)
        if order.id in quantities(match) or not match.fills:
            break
        market = left_after(market, match)
    return quantities(match).get(order.id, 0)


@pytest.mark.parametrize("seed", [2, 17])
def test_an_order_at_its_quote_trades_among_resting_orders(seed, monkeypatch):
    """With seed 17, a bid at 205 leads the rounding to a match that it had missed, and that has no bid."""
    monkeypatch.setattr(BasketMarket, "_search_follows", lambda self, market: False)  # It is timed.
    clearer = Clearer()
    market = clearer.remainder(crowded_market(random.Random(seed)), TERMS)
    for kind, strike in product(("call", "put"), (185, 205)):
        contract = Contract(kind, "D + E", strike, EXPIRY)
        (quote,) = clearer.quote(market, [contract], Decimal(1), TERMS)
        for side, price in ((Side.BUY, quote.ask), (Side.SELL, quote.bid)):
            order = Order(f"my {side} {contract}", side, contract, Decimal(1), price)
            assert (price is None and side is Side.SELL) or traded(clearer, market, order)


def test_a_resting_bid_leaves_its_series_an_ask():
    orders, call = list(chains(random.Random(0))), Contract("call", "D + E", 195, EXPIRY)
    bid = Order.parse("bid", "buy", call, 5, 1)
    alone, beside = (
        Clearer().quote(market_of(each), [call], Decimal(1), TERMS)[0] for each in (orders, [*orders, bid])
    )
    assert beside.ask == alone.ask is not None
    assert traded(Clearer(), market_of([*orders, bid]), Order("mine", Side.BUY, call, Decimal(1), beside.ask))
