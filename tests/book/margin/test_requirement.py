import math
import random
from decimal import Decimal
from fractions import Fraction
from itertools import product
from types import SimpleNamespace

import pytest

from combex import Contract, Side
from combex.book.margin.requirement import Exposure, most_added
from tests.book.harness import EXPIRY
from tests.book.margin import naive

ROUNDING = Fraction(1, 10**18)


def contract(text):
    return Contract.parse(text, EXPIRY)


def order(text):
    side, quantity, *name, price = text.split()
    return contract(" ".join(name)), Side(side), Decimal(quantity), Decimal(price)


def required(positions=None, orders=(), **caps):
    held = {contract(name): Decimal(quantity) for name, quantity in (positions or {}).items()}
    found = Exposure({t: Decimal(cap) for t, cap in caps.items()}).of(
        held, {text: order(text) for text in orders}
    )
    return math.inf if found.growth else found.amount


@pytest.mark.parametrize(
    ("positions", "orders", "caps", "expected"),
    [
        ({}, ["buy 2 C(A, 100) 5"], {}, 10),
        ({}, ["sell 2 P(A, 100) 5"], {}, 190),
        ({}, ["sell 1 C(A, 100) 5"], {}, math.inf),
        ({}, ["sell 1 C(A, 100) 5"], {"A": 300}, 195),
        ({}, ["sell 1 C(A, 100) - C(A, 110) 4"], {}, 6),
        ({"C(A, 110)": 1}, ["sell 1 C(A, 100) 4"], {}, 6),
        ({}, ["sell 1 C(A, 100) 4", "buy 1 C(A, 110) 1"], {}, math.inf),
        ({"C(A, 100)": -1, "C(A, 110)": 1}, ["sell 1 C(A, 110) 1"], {}, math.inf),
        ({"P(A, 100)": -1, "P(A, 90)": 1}, ["sell 1 P(A, 90) 2"], {}, 98),
        ({"C(A, 100)": -2, "C(2 A, 220)": 1}, [], {}, 20),
        ({"P(A, 100)": -1, "P(B, 50)": -1}, [], {}, 150),
        ({"P(A, 100)": -1, "P(A, 100, 2031-01-17)": 1}, [], {}, 100),
        ({"P(A + B, 150)": -1, "P(2 A + 2 B, 280)": "0.5"}, [], {}, 10),
        ({"P(A - B, 10)": -1}, [], {"A": 500}, math.inf),
        ({"P(A - B, 10)": -1}, [], {"B": 70}, 80),
        ({"C(A - B, 0)": -1, "P(B - A, 5)": 1}, [], {}, 0),
        ({"P(-A, 10)": -1}, [], {"A": 50}, 60),
        ({"C(A + B, 150)": -1}, [], {"A": 200}, math.inf),
        ({"C(A + B, 150)": -1}, [], {"A": 200, "B": 100}, 150),
        # It is sure to pay 20 of the 24 back, but only at expiry.
        ({}, ["buy 1 C(A, 90) 12", "buy 1 P(A, 110) 12"], {}, 24),
    ],
)
def test_requirements_worked_by_hand(positions, orders, caps, expected):
    assert required(positions, orders, **caps) == expected


def random_contract(draw, underlyings):
    def leg():
        underlying = draw.choice(underlyings)
        return (
            f"{'P' if underlying == '-A' else draw.choice('CP')}({underlying}, {draw.randrange(10, 200, 10)})"
        )

    while True:
        text = leg() + "".join(
            f" {draw.choice('+-')} {draw.choice('112')} {leg()}" for _ in range(draw.choice([0, 0, 1, 3]))
        )
        try:
            return contract(text)
        except ValueError:
            continue


def random_order(draw, underlyings):
    chosen = random_contract(draw, underlyings)
    price = Decimal(draw.randint(-3000 if len(chosen.legs) > 1 else 1, 6000)) / 100
    return chosen, draw.choice(list(Side)), Decimal(draw.randint(1, 9)), price


@pytest.mark.parametrize("cap", [None, Decimal(95), Decimal("400.5")])
def test_the_requirement_on_one_asset_is_the_worst_over_all_subsets_of_open_orders(cap):
    draw, underlyings = random.Random(20), ["A", "A", "A", "3 A", "0.7 A", "-A"]
    exposure, positions, orders, finite = Exposure({"A": cap} if cap else {}), {}, {}, 0
    for _ in range(300):
        if draw.random() < 0.3:
            positions[random_contract(draw, underlyings).legs[0][0]] = Decimal(draw.choice([-3, -1, 2, 20]))
            positions = dict(list(positions.items())[-4:])
        orders[draw.choice("abcde")] = random_order(draw, underlyings)
        if draw.random() < 0.4:
            orders.pop(draw.choice("abcde"), None)
        expected, found = (
            naive.requirement(positions, list(orders.values()), cap),
            exposure.of(positions, orders),
        )
        assert bool(found.growth) == (expected == math.inf)
        if not found.growth:
            finite += 1
            assert 0 <= Fraction(found.amount) - expected < ROUNDING
    assert finite > 50


def test_on_baskets_no_prices_under_the_caps_cost_more_than_the_requirement():
    draw, caps = random.Random(21), {"A": Decimal(150), "B": Decimal(90)}
    for _ in range(60):
        orders = [random_order(draw, ["A", "B", "A + B", "3 A + 3 B", "A - B", "B - A"]) for _ in range(4)]
        found = Exposure(caps).of({}, dict(enumerate(orders)))
        assert not found.growth
        assert found.amount <= most_added(dict(enumerate(orders)), {}, caps)
        for a, b in product(range(0, 151, 30), range(0, 91, 30)):
            losses = [
                s.sign * Fraction(q) * (Fraction(p) - naive.payoff(c, {"A": a, "B": b}))
                for c, s, q, p in orders
            ]
            assert sum(max(0, loss) for loss in losses) <= found.amount


def test_the_quick_bound_is_never_below_what_a_replacement_adds():
    draw, caps = random.Random(22), {"A": Decimal(150)}
    for _ in range(200):
        old, other = random_order(draw, ["A", "3 A", "-A"]), random_order(draw, ["A"])
        new = (*old[:2], Decimal(draw.randint(1, 12)), max(old[3] + draw.randint(-9, 9), Decimal(1)))
        added = naive.requirement({}, [other, new], 150) - naive.requirement({}, [other, old], 150)
        resting = {"id": SimpleNamespace(leaves_quantity=old[2], price=old[3])}
        assert added <= most_added({"id": new}, resting, caps)
