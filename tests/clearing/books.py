"""Small books on one asset, written by hand or drawn from a seed, and the rules that any match must keep."""

import random
from datetime import date
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from combex.market.contract import Contract
from combex.market.order import Market, Order
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive

EXPIRY = date(2030, 6, 21)


def contract(text):
    return Contract.parse(text, EXPIRY)


def order(name, text):
    """Read an order such as `buy 3 C(X,100) 12`."""
    side, quantity, *written, price = text.split()
    return Order.parse(name, side, contract(" ".join(written)), quantity, price)


def book(*lines):
    """A market on X whose orders are o1, o2 and so on."""
    return Market(EXPIRY, ("X",), tuple(order(f"o{n}", line) for n, line in enumerate(lines, 1)))


def joined(market, *orders):
    return replace(market, orders=(*market.orders, *orders))


def after(market, match):
    traded = quantities(match)
    left = (replace(each, quantity=each.quantity - traded.get(each.id, 0)) for each in market.orders)
    return replace(market, orders=tuple(each for each in left if each.quantity))


def quantities(match):
    return {fill.order: fill.quantity for fill in match.fills}


def prices(match):
    return {fill.order: fill.price for fill in match.fills}


def random_contract(draw):
    weight = draw.choice(["1", "1", "1", "1", "2", "3", "0.5"])
    if draw.random() < 0.04:
        return contract(f"P(-{weight} X, {draw.randint(1, 5)})")
    return contract(f"{draw.choice('CP')}({weight} X, {draw.randint(1, 12)})")


def random_order(draw, name, most=4):
    """Whole prices near a fair value, so that ties, crosses and butterflies are all common."""
    chosen, side = random_contract(draw), draw.choice(["buy", "sell"])
    fair = sum(chosen.payoff({"X": Decimal(price)}) for price in (2, 5, 7, 10)) / 4
    price = max(1, round(fair) + draw.randint(-1, 2) * (-1 if side == "buy" else 1))
    return Order.parse(name, side, chosen, draw.randint(1, most), price)


def random_book(seed, orders=9, most=4):
    draw = random.Random(seed)
    return joined(book(), *(random_order(draw, f"o{n}", most) for n in range(draw.randint(1, orders))))


def random_terms(seed, **fixed):
    draw = random.Random(-seed)
    chosen = {
        "offset": draw.choice([OffsetRule.FREE, OffsetRule.FREE, OffsetRule.ZERO]),
        "rate": Decimal(draw.choice(["0", "0", "0.05"])),
        "as_of": date(2029, 6, 21),
        "exchange_share": Decimal(draw.choice(["0", "0", "0.3", "1"])),
    }
    return Terms(**chosen | fixed)


def naive_match(market, terms):
    return naive.best_match(market.orders, terms.offset is OffsetRule.FREE, terms.discount(EXPIRY))


def assert_safe(market, terms, match):
    """The exchange can't lose and no trader is wronged, by arithmetic that the product does not share."""
    orders = {each.id: each for each in market.orders}
    worst = naive.worst_case(market.orders, match.fills)
    assert worst is not None
    assert worst <= match.offset
    cash = 0
    for fill in match.fills:
        filled = orders[fill.order]
        assert 0 < fill.quantity <= filled.quantity
        assert filled.side.sign * (filled.price - fill.price) >= 0
        cash += filled.side.sign * Fraction(fill.quantity) * Fraction(fill.price)
    assert cash >= Fraction(terms.discount(EXPIRY)) * Fraction(match.offset)
