"""Allowances and self-trades, as a clearer sees them."""

import random
from decimal import Decimal
from itertools import product

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.basket import BasketMarket
from combex.clearing.single.market import SingleMarket
from combex.market.order import Allowance
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.books import assert_safe, book, contract, joined, order, quantities, random_book

WHOLE = Terms(lot=Decimal(1))
EITHER = pytest.mark.parametrize("terms", [Terms(), WHOLE], ids=["fractions", "whole lots"])


def protected(market, quantity, *orders):
    return replace(market, allowances=(*market.allowances, Allowance(orders, Decimal(quantity))))


@EITHER
def test_an_allowance_goes_where_it_gains_most_and_other_makers_fill_the_rest(terms):
    market = book(
        *("sell 10 C(X,100) 5", "sell 10 P(X,50) 5"),
        *("sell 10 C(X,100) 6", "sell 10 P(X,50) 8"),
        *("buy 10 C(X,100) 9", "buy 10 P(X,50) 9"),
    )
    match = Clearer().clear(protected(market, 12, "o1", "o2"), terms)
    assert quantities(match) == {"o1": 2, "o2": 10, "o3": 8, "o5": 10, "o6": 10}
    assert match.surplus == 72
    assert match.bound == pytest.approx(72)


@EITHER
@pytest.mark.parametrize("assets", [2, 8])
def test_a_basket_is_covered_within_each_chains_allowance(terms, assets):
    names = "ABCDEFGH"[:assets]
    asks = [(10, 1), (9, 2), (10, 3)]
    lines = [f"sell 6 C({name},{strike}) {price}" for name in names for strike, price in asks]
    market = book(*lines, f"buy 10 C({' + '.join(names)},{10 * assets}) {4 * assets}")
    market = replace(market, underlyings=tuple(names))
    for index in range(assets):
        market = protected(market, 7, f"o{3 * index + 1}", f"o{3 * index + 2}")
    traded = quantities(Clearer().clear(market, terms))
    assert traded[market.orders[-1].id] == 10
    assert [sum(traded.get(name, 0) for name in each.orders) for each in market.allowances] == [7] * assets


def test_an_allowance_that_is_not_exceeded_costs_no_second_solve(monkeypatch):
    calls, propose = [], SingleMarket.propose
    monkeypatch.setattr(SingleMarket, "propose", lambda *given: calls.append(1) or propose(*given))
    market = book("sell 10 C(X,100) 5", "sell 10 P(X,50) 5", "buy 4 C(X,100) 9")
    assert quantities(Clearer().clear(protected(market, 5, "o1", "o2"), WHOLE)) == {"o1": 4, "o3": 4}
    assert len(calls) == 1


def best_under(market, allowance):
    """Every way to share the allowance out in whole lots, each solved by trying every fill."""
    own = [each for each in market.orders if each.id in allowance.orders]
    others = [each for each in market.orders if each not in own]
    return max(
        naive.best_in_whole_lots(
            [*others, *(replace(o, quantity=Decimal(n)) for o, n in zip(own, caps, strict=True))], WHOLE
        )
        for caps in product(range(int(allowance.quantity) + 1), repeat=len(own))
        if sum(caps) <= allowance.quantity and all(n <= o.quantity for o, n in zip(own, caps, strict=True))
    )


@EITHER
def test_random_books_keep_their_allowance_and_priority_and_lose_nothing(terms):
    bound = 0
    for seed in range(150):
        market = random_book(seed, orders=6, most=2)
        filled = quantities(Clearer().clear(market, terms))
        if len(filled) < 3 or sum(filled.values()) < 4:
            continue
        own = random.Random(seed).sample(sorted(filled), 2)
        market = protected(market, 2, *own)
        bound += sum(filled[name] for name in own) > 2
        match = Clearer().clear(market, terms)
        assert sum(quantities(match).get(name, 0) for name in own) <= 2
        assert_safe(market, terms, match)
        assert match.surplus >= best_under(market, market.allowances[0]) - 1e-4, seed
    assert bound >= 5


@EITHER
@pytest.mark.parametrize("in_full", [False, True])
def test_a_quote_trades_under_an_allowance(terms, in_full):
    """Half of each wing covers a call between them, for 6. In whole lots that needs 2 of an allowance."""
    market = book("sell 5 C(X,90) 10", "sell 5 C(X,110) 2", "sell 5 C(X,100) 9")
    market = protected(market, 1, "o1", "o2")
    (quote,) = Clearer().quote(market, [contract("C(X,100)")], Decimal(2), terms, in_full=in_full)
    assert quote.ask == (9 if in_full or terms is WHOLE else 6)
    match = Clearer().clear(joined(market, order("new", f"buy 2 C(X,100) {quote.ask}")), terms)
    assert quantities(match)["new"] == (2 if quote.ask == 9 else 1)


@EITHER
@pytest.mark.parametrize(
    ("lines", "cancelled"),
    [
        (["sell 1 C(X,100) 5", "buy 1 C(X,105) 6"], ("o1",)),
        (["sell 1 C(X,110) 2", "sell 1 C(X,90) 10", "buy 2 C(X,100) 7"], ("o1",)),
        (["sell 1 C(X,90) 3", "sell 1 P(X,100) 3"], ("o1",)),
        (["sell 1 C(X,100) 5", "sell 1 C(X,95) 5.5", "buy 1 C(X,105) 6"], ("o1", "o2")),
        (["buy 1 P(X,10) 11", "buy 1 P(X,20) 21"], ()),
    ],
)
def test_the_older_of_orders_that_match_among_themselves_are_named(terms, lines, cancelled):
    market = book(*lines)
    proposal = Clearer().propose(replace(market, owners=(tuple(o.id for o in market.orders),)), terms)
    assert proposal.self_trades == cancelled
    assert bool(proposal.fills) != bool(cancelled)


def test_an_account_may_buy_and_sell_in_one_match_with_others():
    market = book("sell 1 C(X,100) 7", "buy 1 C(X,105) 4", "buy 1 C(X,100) 8", "sell 1 C(X,105) 3")
    assert len(Clearer().propose(replace(market, owners=(("o1", "o2"),)), WHOLE).fills) == 4


@pytest.mark.parametrize("allowed", [0, 4, 7])
def test_the_hedge_keeps_allowances_and_priority_in_one_solve(allowed, monkeypatch):
    """In each chain, a protected maker has the cheapest cover, and the oldest of the next cheapest."""
    calls, propose, names = [], BasketMarket.propose, "ABCDEFGH"
    monkeypatch.setattr(BasketMarket, "propose", lambda *given: calls.append(1) or propose(*given))
    asks = [(5, 10, 1), (5, 9, 2), (9, 9, 2)]
    lines = [f"sell {size} C({name},{strike}) {price}" for name in names for size, strike, price in asks]
    market = replace(book(*lines, f"buy 9 C({' + '.join(names)},80) 24"), underlyings=tuple(names))
    for index in range(len(names)):
        market = protected(market, allowed, f"o{3 * index + 1}", f"o{3 * index + 2}")
    traded = quantities(Clearer().clear(market, replace(WHOLE, offset=OffsetRule.ZERO)))
    each_chain = [min(allowed, 5), max(allowed - 5, 0), 9 - allowed]
    assert [traded.get(order.id, 0) for order in market.orders] == [*each_chain * len(names), 9]
    assert len(calls) == 1
