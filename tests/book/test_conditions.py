"""Fill-or-kill, post-only, and the auction that goes on while a match may be left."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.auction import auction
from combex.book.auction.conditions import MOST_ROUNDS
from combex.book.messages import Solved
from combex.book.state.order import TimeInForce
from tests.book.harness import KeeperHarness, audited
from tests.book.solving import solve

FOK = {"time_in_force": TimeInForce.FILL_OR_KILL}
BASKET = "C(A + B, 150)"


@pytest.fixture
def venue():
    harness = KeeperHarness(lot="1")
    yield harness
    audited(harness.journal).finish()
    assert "attempt_failed" not in harness.notices


def outcome(harness, order_id):
    return harness.order(order_id).cumulative_quantity, harness.order(order_id).cancel_reason


@pytest.mark.parametrize(("offered", "expected"), [(3, (3, None)), (2, (0, "fill_or_kill"))])
@pytest.mark.parametrize("contract", ["C(A, 100)", BASKET])
def test_a_fill_or_kill_order_trades_whole_or_not_at_all(venue, contract, offered, expected):
    venue.sell(4, offered, "C(A, 100)"), venue.sell(5, 3, "C(B, 50)")
    order = venue.buy(12, 3, contract, **FOK)
    venue.run(1)
    assert outcome(venue, order) == expected
    assert "stale_proposal" not in venue.notices


def test_what_a_killed_order_would_have_taken_goes_to_the_next_in_the_same_auction(venue):
    venue.sell(10, 2)
    killed, next_best = (
        venue.buy(12, 3, **FOK),
        venue.buy(11, 2, time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL),
    )
    venue.run()
    assert venue.filled(killed, next_best) == [0, 2]


def test_a_fill_or_kill_order_is_not_split_by_a_solve_over_holds(venue):
    ask, _ = venue.sell(4, 2, "C(A, 100)"), venue.sell(5, 2, "C(B, 50)")
    order = venue.buy(12, 2, BASKET, **FOK)
    venue.wait(1)
    venue.deliver(), venue.deliver()
    venue.replace(ask, 1, 4)
    venue.run()
    assert "stale_proposal" in venue.notices
    assert outcome(venue, order) == (0, "fill_or_kill")
    assert not any(venue.book(name).holds for name in venue.keepers)


@pytest.mark.parametrize("contract", ["C(A, 100)", BASKET])
def test_a_post_only_order_that_would_take_is_cancelled(venue, contract):
    venue.sell(4, 1, "C(A, 100)"), venue.sell(5, 1, "C(B, 50)")
    order = venue.buy(12, 1, contract, post_only=True)
    venue.run(1)
    assert outcome(venue, order) == (0, "post_only")


def test_a_post_only_order_that_has_rested_trades_even_after_a_takeover(venue):
    ask = venue.sell(10, post_only=True)
    venue.run()
    venue.restart("A")
    venue.buy(10)
    venue.run()
    assert outcome(venue, ask) == (1, None)


def test_a_post_only_order_is_new_again_at_a_new_price(venue):
    venue.buy(9)
    ask = venue.sell(10, post_only=True)
    venue.run()
    venue.replace(ask, 1, 9)
    venue.restart("A")
    venue.run()
    assert outcome(venue, ask) == (0, "post_only")


def test_of_two_post_only_orders_that_would_trade_the_younger_goes():
    harness = KeeperHarness(single={"clearing": "batch"})
    older, younger = harness.sell(10, post_only=True), harness.buy(11, post_only=True)
    harness.run(1)
    assert [outcome(harness, older), outcome(harness, younger)] == [(0, None), (0, "post_only")]


def test_a_basket_auction_waits_for_the_first_auction_of_a_post_only_order():
    harness = KeeperHarness(single={"clearing": "batch", "interval_seconds": 10})
    harness.buy(12, 1, BASKET), harness.sell(5, 1, "C(B, 50)")
    ask = harness.sell(4, 1, "C(A, 100)", post_only=True)
    harness.run(1)
    assert harness.filled(ask) == [0]
    harness.run(9), harness.run(1)
    assert harness.filled(ask) == [1]
    audited(harness.journal).finish()


def test_a_long_queue_of_offenders_costs_a_bounded_number_of_solves():
    harness, solves = KeeperHarness(lot="1", single={"clearing": "batch"}), 0
    harness.sell(10)
    queue = [harness.buy(12, 2, **FOK) for _ in range(3 * MOST_ROUNDS)]
    harness.wait(1)
    while harness.jobs:
        harness.solve()
        solves += 1
    assert solves <= MOST_ROUNDS + 2
    assert {outcome(harness, order) for order in queue} == {(0, "fill_or_kill")}


@pytest.mark.parametrize(
    ("terms", "fault"), [(FOK, "filled in part"), ({"post_only": True}, "first auction")]
)
def test_the_audit_finds_a_broken_condition(monkeypatch, terms, fault):
    monkeypatch.setattr(auction, "to_cancel", lambda *arguments: [])
    harness = KeeperHarness()
    harness.sell(10), harness.buy(12, 2, **terms)
    harness.run()
    with pytest.raises(Discrepancy, match=fault):
        audited(harness.journal)


def test_a_match_that_falls_short_of_its_bound_is_followed_by_the_rest(venue):
    venue.sell(10, 2)
    venue.run()
    bid = venue.buy(12, 2, time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL)
    _, job = venue.jobs.pop()
    best = solve(job).proposal
    half = replace(best, fills=tuple(replace(f, quantity=Decimal(1)) for f in best.fills), surplus=Decimal(2))
    venue.step("A", Solved(job.attempt, half))
    venue.run()
    assert outcome(venue, bid) == (2, None)


def test_a_match_that_meets_its_bound_costs_one_solve(venue):
    venue.sell(10, 2)
    venue.run()
    venue.buy(12)
    venue.solve()
    venue.wait()
    assert len(venue.matches()) == 1
    assert not venue.jobs


def test_orders_that_cross_only_in_fractions_keep_no_clearer_busy(venue):
    venue.buy(12, 1, "C(A, 100)"), venue.sell(15, 1, "C(A, 90)"), venue.sell(3, 1, "C(A, 120)")
    venue.sell(50, 1, "P(A, 500)", "carol"), venue.buy(50, 1, "P(A, 500)", "dave")
    venue.run()
    venue.wait(60)
    assert venue.matches()
    assert not venue.jobs
