from datetime import date
from decimal import Decimal

import pytest
from msgspec import Raw
from msgspec.structs import replace

from combex.certificate.accept import check
from combex.market.check import Unsound
from combex.market.match import Fill, Match, Proof, Proposal, Scenario, Status
from combex.market.terms import OffsetRule, Terms
from tests.book.lies import forged
from tests.clearing.books import order

ORDERS = {
    name: order(name, text)
    for name, text in {
        "bid": "buy 2 C(X,100) 12",
        "ask": "sell 2 C(X,100) 10",
        "higher": "sell 2 C(X,110) 1",
        "triple": "sell 1 C(3 X,301) 1",
        "put": "buy 1 P(X,10) 11",
        "later": "sell 1 C(X,100,2031-01-17) 10",
        "basket": "buy 1 C(X + Y,100) 50",
        "other": "sell 1 C(Y,100) 1",
    }.items()
}


def proposal(fills, surplus, offset=0, scenarios=()):
    """Fills are written as `bid 1 11, ask 1 11`. Those that make sense get a certificate, valid or not."""
    rows = [row.split() for row in fills.split(",") if row]
    certify = all(
        name in ORDERS and quantity[0].isdigit() and "e" not in quantity for name, quantity, _ in rows
    )
    bare = Proposal(
        fills=tuple(Fill(name, Decimal(quantity), Decimal(price)) for name, quantity, price in rows),
        offset=Decimal(offset),
        surplus=Decimal(surplus),
        bound=Decimal(99),
        status=Status.OPTIMAL,
        proof=Proof.EXACT,
        scenarios=tuple(scenarios),
        seconds=0.0,
    )
    return (
        forged(bare, ORDERS.values()) if certify and rows else replace(bare, certificate=Raw(b'{"parts":[]}'))
    )


def at(**prices):
    return Scenario({ticker: Decimal(price) for ticker, price in prices.items()}, Decimal(1))


@pytest.mark.parametrize(
    "sound",
    [
        proposal("", 0),
        proposal("bid 2 11, ask 2 11", 4),
        proposal("put 1 10", 1, offset=10),
        proposal("bid 1 11, higher 1 1", 1, offset=10),
        proposal("bid 2 11, triple 1 1", "22.333333333", offset="0.666666667"),
    ],
)
def test_a_sound_proposal_becomes_a_match(sound):
    match = check(sound, ORDERS, Terms())
    assert isinstance(match, Match)
    assert (match.fills, match.offset, match.surplus) == (sound.fills, sound.offset, sound.surplus)


@pytest.mark.parametrize(
    ("unsound", "rule"),
    [
        (proposal("gone 1 11", 0), "not in the book"),
        (proposal("bid 1 11, bid 1 11, ask 2 11", 4), "twice"),
        (proposal("bid 1 11, later 1 11", 2), "expiry"),
        (proposal("bid 0 11", 0), "whole lots"),
        (proposal("bid -1 11, ask -1 11", -2), "whole lots"),
        (proposal("bid 0.0000015 11, ask 0.0000015 11", "0.000003"), "whole lots"),
        (proposal("bid 3 11, ask 3 11", 6), "remaining"),
        (proposal("bid 1 13, ask 1 13", 2), "limit"),
        (proposal("bid 1 9, ask 1 9", 2), "limit"),
        (proposal("put 1 -1", 1), "zero or more"),
        (proposal("bid 1 11.0000000001, ask 1 11.0000000001", 2), "ticks"),
        (proposal("bid 1 12, ask 1 10", 2), "more than one price"),
        (proposal("put 1 9.999999999", 1, offset=10), "does not cover"),
        (proposal("bid 1 11, ask 1 11", 3), "stated surplus"),
        (proposal("bid 1 12", 12), "do not bound"),
        (proposal("bid 1 11, ask 0.999999 11", "2.00001"), "do not bound"),
        (proposal("put 1 10", 2, offset=9), "above the offset"),
        (proposal("bid 1 11, higher 1 1", 2, offset=9), "above the offset"),
        (proposal("bid 2 11, triple 1 1", "22.333333334", offset="0.666666666"), "above the offset"),
        (proposal("", 1, offset=-1), "above the offset"),
        (proposal("basket 1 50, ask 1 10, other 1 1", 39), "above the offset"),
        (proposal("basket 1 50, ask 1 10", 40), "do not bound"),
        (proposal("", 0, scenarios=[at(X=-1)]), "zero or more"),
        (proposal("bid NaN 11", 0), "not a number"),
        (proposal("bid 1 Infinity, ask 1 11", 0), "not a number"),
        (proposal("bid 1e999999 11", 0), "not a number"),
        (proposal("", "NaN"), "finite"),
        (proposal("", 0, offset="-Infinity"), "finite"),
    ],
)
def test_each_broken_rule_is_named(unsound, rule):
    with pytest.raises(Unsound, match=rule):
        check(unsound, ORDERS, Terms())


def test_an_offset_is_refused_where_it_is_held_at_zero():
    with pytest.raises(Unsound, match="offset is above zero"):
        check(proposal("put 1 10", 1, offset=10), ORDERS, Terms(offset=OffsetRule.ZERO))


def test_prices_may_differ_once_the_exchange_takes_a_share():
    assert check(proposal("bid 1 12, ask 1 10", 2), ORDERS, Terms(exchange_share=Decimal(1))).fills


def test_cash_need_only_cover_the_discounted_offset():
    terms = Terms(rate=Decimal("0.05"), as_of=date(2029, 6, 21))
    surplus = 11 - Decimal("9.51229424500714")
    assert check(proposal("put 1 9.513", surplus, offset=10), ORDERS, terms).fills
    with pytest.raises(Unsound, match="does not cover"):
        check(proposal("put 1 9.512", surplus, offset=10), ORDERS, terms)
