"""Accounts that are short: after a settlement beyond a cap, a raised cap, or margin being switched on."""

import pytest

from combex import Code, Rejected
from combex.book.margin_messages import LedgerQuery, OpeningHoldings, Roster
from combex.book.messages import Decision
from combex.book.names import BASKETS
from combex.book.state.snapshot import restore, take_snapshot
from tests.book.harness import across_books, audited
from tests.book.margin.harness import MarginHarness
from tests.book.margin.test_orders import refusal

CALL, LATER_PUT = "C(A, 100)", "P(B, 50, 2031-01-17)"


def writer_of_a_capped_call():
    venue = MarginHarness({"A": 200})
    venue.deposit("alice", 1000)
    venue.deposit("bob", 150)
    venue.trade(5, contract=CALL)
    venue.trade(5, contract=LATER_PUT)
    return venue


def test_a_settlement_beyond_the_cap_is_first_met_from_the_rest_of_the_account():
    venue = writer_of_a_capped_call()
    venue.settle(A=210)
    assert (venue.short(), venue.collateral("bob").free) == ([], 0)


def test_after_a_settlement_beyond_the_cap_the_account_may_only_reduce():
    venue = writer_of_a_capped_call()
    resting = venue.buy(1, 5, "C(B, 90, 2031-01-17)", "bob")
    venue.settle(A=300)
    assert (venue.short(), venue.collateral("bob").shortfall) == (["bob"], 95)
    venue.cancel(resting)
    assert "lack 91 " in refusal(venue.buy, 1, 1, "C(B, 90, 2031-01-17)", "bob")
    assert "has 0 free, and lacks 91" in refusal(venue.withdraw, "bob", 1)
    venue.trade(4, contract=LATER_PUT, buyer="bob", seller="alice")
    assert venue.collateral("bob").shortfall == 44
    venue.deposit("bob", 45)
    venue.run()
    assert venue.short() == []
    venue.buy(1, 1, "C(B, 90, 2031-01-17)", "bob")
    audited(venue.journal).finish()


def test_a_raised_cap_shows_as_a_shortfall_until_the_position_is_closed():
    venue = writer_of_a_capped_call()
    venue.restart_under({"A": 300})
    venue.run()
    assert (venue.short(), venue.collateral("bob").shortfall) == (["bob"], 90)
    assert "lack 185 " in refusal(venue.sell, 5, 1, "P(B, 100)")
    refusal(venue.sell, 1, 1, "P(A, 20)")  # Its premium would lower the worst loss, but it is new risk.
    venue.trade(6, contract=CALL, buyer="bob", seller="alice")
    venue.run(5)
    assert venue.short() == []


def before_margin():
    venue = MarginHarness(enabled=False)
    venue.trade(5, 3, CALL)
    venue.trade(7, 1, "P(B, 50)", buyer="carol", seller="alice")
    return venue


def test_switching_margin_on_keeps_positions_cash_and_orders():
    venue = before_margin()
    resting = venue.sell(9, 1, "P(B, 40)", "dave")
    venue.restart_under()
    venue.run()
    alice = venue.collateral("alice")
    assert (alice.cash, alice.positions_require, alice.shortfall) == (-8, 50, 58)
    assert venue.collateral("bob").unlimited == ["A"]
    assert venue.short() == ["alice", "bob", "carol", "dave"]
    assert venue.order(resting).leaves_quantity == 1
    for name, keeper in venue.keepers.items():
        assert take_snapshot(restore(take_snapshot(keeper.book))) == take_snapshot(venue.replayed(name))
    audited(venue.journal).finish()


def test_the_writer_of_an_uncovered_call_may_buy_cover_and_nothing_else():
    venue = before_margin()
    venue.restart_under()
    venue.run()
    venue.deposit("bob", 1000)
    assert "only reduce" in refusal(venue.buy, 1, 1, "P(A, 10)", "bob")
    assert "only reduce" in refusal(venue.buy, 1, 1, "P(B, 10)", "bob")
    assert "without limit" in refusal(venue.withdraw, "bob", 1)
    assert "only reduce" in refusal(venue.buy, 6, 4, CALL, "bob")
    venue.buy(1, 1, "C(A, 100.5)", "bob")
    assert "only reduce" in refusal(venue.buy, 6, 3, CALL, "bob")
    venue.trade(6, 2, CALL, buyer="bob", seller="alice")
    assert venue.collateral("bob").unlimited == ["A"]
    audited(venue.journal).finish()


def test_nothing_is_withdrawn_before_every_book_has_given_its_positions():
    venue = before_margin()
    venue.restart_under()
    venue.messages.clear()
    venue.deposit("bob", 100)
    assert venue.withdraw("bob", 100, "wire") is None
    venue.wait(4)
    assert list(venue.answers.values())[-1].code is Code.UNAVAILABLE
    venue.run(0.5)
    assert "without limit" in refusal(venue.withdraw, "bob", 100, "wire")


def test_opening_positions_are_not_taken_while_a_match_across_books_is_on_its_way():
    venue = MarginHarness(enabled=False)
    across_books(venue)
    venue.solve()
    venue.deliver()
    venue.deliver()
    assert {type(message) for _, message in venue.messages} == {Decision}
    venue.restart_under({"A": 200})
    venue.deliver(LedgerQuery)
    venue.deliver(OpeningHoldings)
    assert [venue.book(name).holdings.is_open for name in ("A", BASKETS)] == [False, True]
    venue.run(0.5)
    venue.run(0.5)
    assert venue.collateral("bob").positions_require == 200


def test_trades_made_while_margin_was_off_count_when_it_is_on_again():
    venue = writer_of_a_capped_call()
    venue.restart_under(enabled=False)
    venue.trade(5, contract=CALL)
    with pytest.raises(Rejected, match="margin switched off"):
        venue.deposit("bob", 1)
    venue.restart_under({"A": 200})
    venue.run()
    assert not any(isinstance(message, Roster) for _, message in venue.messages)
    bob = venue.collateral("bob")
    assert (bob.balance, bob.positions_require, bob.shortfall) == (165, 250, 85)
    audited(venue.journal).finish()
