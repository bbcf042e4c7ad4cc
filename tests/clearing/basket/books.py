"""Seeded random markets, and the checks that every result of clearing them must pass."""

import random
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from combex.certificate.accept import check
from combex.clearing.basket import BasketMarket
from combex.market.contract import Contract
from combex.market.order import Market, Order
from combex.market.terms import Terms
from tests.clearing import naive

EXPIRY = date(2030, 6, 21)


def market_of(orders):
    tickers = sorted({ticker for order in orders for ticker in order.contract.underlyings})
    return Market(EXPIRY, tuple(tickers), tuple(orders))


def book(*lines):
    """A market from lines such as `buy 2 C(A + B, 10) @ 6`."""
    orders = []
    for number, line in enumerate(lines):
        side, quantity, rest = line.split(" ", 2)
        contract, price = rest.split(" @ ")
        orders.append(Order.parse(f"o{number}", side, Contract.parse(contract, EXPIRY), quantity, price))
    return market_of(orders)


def random_contract(coins, assets, widths):
    tickers = coins.sample([f"S{index}" for index in range(assets)], min(coins.choice(widths), assets))
    weights = {ticker: coins.choice((-2, -1, 1, 1, 2, 3)) for ticker in tickers}
    weights[tickers[0]] = abs(weights[tickers[0]])
    strike = max(0, 10 * sum(weights.values()) + coins.randint(-8, 8))
    return Contract(coins.choice(("call", "put")) if strike else "call", weights, strike, EXPIRY)


def random_market(seed, assets, orders, widths=(1, 2, 2, 3)):
    """Prices are whole numbers near fair value with every asset at about 10, so ties are common."""
    coins, found = random.Random(seed), []
    for number in range(orders):
        repeat = found and coins.random() < 0.1
        contract = coins.choice(found).contract if repeat else random_contract(coins, assets, widths)
        fair = contract.payoff(dict.fromkeys(contract.underlyings, Decimal(10)))
        price = max(1, int(fair) + coins.randint(-3, 8))
        found.append(
            Order.parse(f"o{number}", coins.choice(("buy", "sell")), contract, coins.randint(1, 4), price)
        )
    return Market(EXPIRY, tuple(f"S{index}" for index in range(assets)), tuple(found))


def clear(market, terms=None, mechanism=None):
    terms = terms or Terms()
    proposal = (mechanism or BasketMarket()).propose(market, terms)
    return check(proposal, {order.id: order for order in market.orders}, terms)


def cannot_lose(market, match):
    worst = naive.worst_case(market.orders, match.fills) if match.fills else 0
    return worst is not None and worst <= match.offset


def quantities(match):
    return {fill.order: fill.quantity for fill in match.fills}


def left_after(market, match):
    traded = quantities(match)
    orders = (replace(order, quantity=order.quantity - traded.get(order.id, 0)) for order in market.orders)
    return replace(market, orders=tuple(order for order in orders if order.quantity))
