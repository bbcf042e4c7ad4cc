import pytest

from combex.clearing import Clearer
from combex.clearing.failure import SolverFailed
from combex.clearing.single import wide
from combex.market.terms import Terms
from tests.clearing.basket.books import book

WIDE = book("buy 1 C(A, 100) @ 12", "sell 1 C(A, 100) @ 10", "buy 1 C(A, 100.000001) @ 1")


def fail(*_):
    raise SolverFailed("planted")


def test_a_second_opinion_that_fails_does_not_cost_the_first(monkeypatch):
    asked = []
    monkeypatch.setattr(wide, "_core", lambda market: fail(asked.append(market)))
    assert Clearer().clear(WIDE, Terms()).surplus == 12 - 10
    assert asked


def test_with_no_opinion_at_all_the_auction_fails(monkeypatch):
    monkeypatch.setattr(wide.AuctionSolver, "propose", fail)
    with pytest.raises(SolverFailed):
        Clearer().clear(WIDE, Terms())
