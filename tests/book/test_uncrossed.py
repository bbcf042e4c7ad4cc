import random
from decimal import Decimal

import pytest

from combex.book.auction.uncrossed import is_uncrossed
from combex.clearing import Clearer
from combex.market.contract import Contract
from combex.market.order import Market, Order
from combex.market.package import Package
from combex.market.terms import Terms
from tests.book.harness import EXPIRY
from tests.clearing import naive

OUTCOMES = {70: 0.1, 90: 0.25, 100: 0.3, 115: 0.25, 140: 0.1}


def chain(coins, noise):
    """Limits a little either side of a distribution's prices, in steps that make ties common."""
    orders = []
    for strike in coins.sample(range(60, 150, 5), coins.randint(2, 5)):
        for kind, sign in (("call", 1), ("put", -1)):
            value = sum(chance * max(sign * (price - strike), 0) for price, chance in OUTCOMES.items())
            for side, way in (("buy", -1), ("sell", 1)):
                price = round(2 * (value + way * coins.uniform(-noise, 1.5))) / 2
                if price > 0 and coins.random() < 0.9:
                    orders.append(
                        Order.parse(f"o{len(orders)}", side, Contract(kind, "A", strike, EXPIRY), 1, price)
                    )
    return orders


def test_a_chain_is_called_uncrossed_only_if_nothing_can_trade_and_most_such_chains_are():
    seen = {"spared": 0, "solved in vain": 0, "traded": 0}
    for seed in range(300):
        orders = chain(random.Random(seed), noise=(-0.3, 0.3, 1)[seed % 3])
        trades = bool(Clearer().clear(Market(EXPIRY, ("A",), tuple(orders)), Terms()).fills)
        if is_uncrossed(orders, 1.0):
            assert not trades, seed
            assert seed % 10 or naive.best_surplus(orders, True) == 0
        seen["traded" if trades else "spared" if is_uncrossed(orders, 1.0) else "solved in vain"] += 1
    assert seen["traded"] > 50
    assert seen["spared"] > 3 * seen["solved in vain"]


def test_a_passive_package_spares_the_solver_and_one_that_can_trade_does_not():
    seen = {"spared": 0, "solved in vain": 0, "traded": 0}
    for seed in range(200):
        coins = random.Random(seed)
        orders = chain(coins, noise=-0.3)
        strikes = coins.sample([0, *range(60, 160, 5)], coins.randint(2, 3))
        kinds = [coins.choice(["call", "put"]) if strike else "call" for strike in strikes]
        legs = [Contract(kind, "A", strike, EXPIRY) for kind, strike in zip(kinds, strikes, strict=True)]
        package = Package(zip(legs, [coins.choice([-1, 1]), coins.choice([-2, -1, 1]), 1], strict=False))
        value = sum(chance * float(package.payoff({"A": price})) for price, chance in OUTCOMES.items())
        limit = round(value + coins.uniform(-6, 6))
        orders.append(Order.parse("package", coins.choice(["buy", "sell"]), package, 1, limit))
        trades = bool(Clearer().clear(Market(EXPIRY, ("A",), tuple(orders)), Terms()).fills)
        assert not (trades and is_uncrossed(orders, 1.0)), seed
        seen["traded" if trades else "spared" if is_uncrossed(orders, 1.0) else "solved in vain"] += 1
    assert seen["traded"] > 20
    assert seen["spared"] > 50


@pytest.mark.parametrize(("discount", "expected"), [(0.9, True), (1.0, False), (0.8, False)])
def test_a_box_spread_is_judged_at_the_discount(discount, expected):
    """The box from 90 to 110 is bid at 17.6 and offered at 18.4, and pays 20."""
    values = {("call", 90): 13, ("put", 90): 4, ("call", 110): 3, ("put", 110): 12}
    orders = [
        Order.parse(f"{side} {key}", side, Contract(key[0], "A", key[1], EXPIRY), 1, value + Decimal(edge))
        for key, value in values.items()
        for side, edge in (("buy", "-0.1"), ("sell", "0.1"))
    ]
    assert is_uncrossed(orders, discount) is expected
