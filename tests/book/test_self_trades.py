"""Under `cancel_older`, an account's orders do not match among themselves. By default they do."""

import pytest
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.state.events import Matched
from tests.book.harness import KeeperHarness, audited
from tests.book.solving import solve


def venue(self_trade="cancel_older"):
    return KeeperHarness(self_trade=self_trade, lot="1", baskets={"clearing": "continuous"})


def move_up_strike_by_strike(harness):
    """The higher strike moves first, so its bid passes the stale ask of the lower."""
    quotes = {}
    for strike, bid in ((100, 5), (105, 4)):
        contract = f"C(A, {strike})"
        quotes[strike] = harness.buy(bid, 1, contract, "bob"), harness.sell(f"{bid}.1", 1, contract, "bob")
    harness.run()
    harness.replace(quotes[105][1], 1, "6.1")
    harness.replace(quotes[105][0], 1, 6)
    harness.run()
    return quotes[100][1], quotes[105][0]


def test_by_default_a_maker_trades_with_its_stale_quote_and_an_audit_under_the_rule_objects():
    harness = venue("allow")
    assert harness.filled(*move_up_strike_by_strike(harness)) == [1, 1]
    audited(harness.journal).finish()
    for entry in harness.journal:
        entry.events[:] = [
            replace(e, no_self_trades=True) if isinstance(e, Matched) else e for e in entry.events
        ]
    with pytest.raises(Discrepancy, match="trade with each other"):
        audited(harness.journal)


def test_the_stale_quote_is_cancelled_and_nothing_prints():
    harness = venue()
    stale, new = move_up_strike_by_strike(harness)
    assert not harness.matches()
    assert [harness.order(each).cancel_reason for each in (stale, new)] == ["self_trade", None]


def test_the_other_accounts_of_a_mixed_match_still_trade():
    harness = venue()
    stale, other = harness.sell(5, 3), harness.sell("5.5", 3, account="carol")
    harness.run()
    new, customer = harness.buy(6, 1, "C(A, 105)", "bob"), harness.buy(7, 2)
    harness.run()
    assert harness.filled(stale, other, new, customer) == [0, 3, 1, 2]
    assert harness.order(stale).cancel_reason == "self_trade"
    assert audited(harness.journal).finish().matches


@pytest.mark.parametrize("basket_first", [False, True])
def test_across_books_the_older_goes(basket_first):
    harness = venue()
    steps = [
        lambda: [harness.sell(4, 2, "C(A, 100)"), harness.sell(5, 2, "C(B, 50)")],
        lambda: [harness.buy(12, 2, "C(A + B, 150)", "bob")],
    ]
    placed = []
    for step in reversed(steps) if basket_first else steps:
        placed += step()
        harness.run()
        harness.run(1)
    assert not harness.matches()
    assert [harness.order(each).cancel_reason for each in placed] == ["self_trade", None, None]


def test_an_own_order_may_be_one_leg_among_other_accounts():
    harness = venue()
    orders = harness.sell(4, 2, "C(A, 100)"), harness.sell(5, 2, "C(B, 50)", "carol")
    basket = harness.buy(12, 2, "C(A + B, 150)", "bob")
    harness.run(1)
    assert harness.filled(basket, *orders) == [2, 2, 2]
    audited(harness.journal).finish()


def test_a_clearer_can_neither_print_a_wash_trade_nor_cancel_a_lone_order():
    harness = venue()
    lone, _ = harness.buy(1), harness.sell(5)
    harness.run()
    harness.buy(6, 1, "C(A, 105)", "bob")
    for lie in ({}, {"fills": (), "self_trades": (lone,)}):
        ((name, job),), harness.jobs = harness.jobs, []
        solved = solve(replace(job, market=replace(job.market, owners=())))
        harness.step(name, replace(solved, proposal=replace(solved.proposal, **lie)))
    assert harness.notices.count("attempt_failed") == 2
    assert not harness.matches()
    assert harness.order(lone).cancel_reason is None
