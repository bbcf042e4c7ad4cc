import itertools
from decimal import Decimal
from fractions import Fraction

import pytest

from combex.clearing import Clearer
from combex.clearing.basket import whole_lots
from combex.market.contract import Contract
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, book, cannot_lose, quantities, random_market

ONE = Decimal(1)


@pytest.mark.parametrize("offset", OffsetRule)
def test_with_no_time_an_auction_still_has_the_best_match_of_two_orders(offset):
    terms, traded = Terms(lot=ONE, offset=offset, deadline_seconds=1e-9), 0
    for seed in range(20):
        market = random_market(seed, 2, 8)
        match = Clearer().clear(market, terms)
        best = max(naive.best_in_whole_lots(pair, terms) for pair in itertools.combinations(market.orders, 2))
        assert float(match.surplus) == pytest.approx(float(best), abs=1e-9), seed
        assert not match.fills or cannot_lose(market, match)
        traded += best > Fraction(0)
    assert traded > 3


def test_with_no_time_a_quote_is_still_that_of_one_option_that_covers_it():
    market = book("sell 5 C(A + B, 140) @ 12", "buy 5 C(A, 150) @ 3", "sell 5 C(A - B, 10) @ 1")
    wanted = Contract.parse("C(A + B, 150)", EXPIRY)
    (found,) = Clearer().quote(market, [wanted], Decimal(2), Terms(lot=ONE, deadline_seconds=1e-9))
    assert (found.bid, found.ask) == (3, 12)


def test_orders_that_cross_only_in_fractions_are_searched_once(monkeypatch):
    lines = ["buy 1 C(A + B, 100) @ 12", "sell 1 C(A + B, 90) @ 15", "sell 1 C(A + B, 120) @ 3"]
    clearer, terms = Clearer(), Terms(lot=ONE)
    first = clearer.clear(book(*lines), terms)
    assert (first.fills, first.bound) == ((), pytest.approx(1))
    monkeypatch.delattr(whole_lots, "_search")
    assert not clearer.clear(book(*lines, "sell 1 C(A, 10) @ 900"), terms).fills
    monkeypatch.undo()
    assert len(quantities(clearer.clear(book(*lines, "sell 1 C(A + B, 95) @ 11"), terms))) == 2
