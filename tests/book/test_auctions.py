from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.book.auction.auction import MAX_MATCHES
from combex.book.commands import CallAuction, SetHalted
from combex.book.messages import Failed, Solved
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import take_snapshot
from combex.market.match import Scenario, Status
from combex.market.rejection import Rejected
from tests.book.harness import KeeperHarness, audited
from tests.book.solving import solve


@pytest.fixture
def harness():
    return KeeperHarness()


def crossed(harness):
    """A bid and an ask, and the answer to their auction, not yet delivered."""
    ask = harness.sell(10, 2)
    harness.run()
    bid = harness.buy(12, 2)
    return bid, ask, solve(harness.jobs.pop()[1])


def test_a_batch_clears_on_its_interval_at_one_price():
    harness = KeeperHarness(single={"clearing": "batch", "interval_seconds": 5})
    harness.buy(12), harness.sell(10)
    harness.run(4)
    harness.buy(14), harness.sell(8)
    assert not harness.jobs
    harness.run(1)
    (matched,) = harness.matches()
    assert [fill.price for fill in matched.match.fills] == [11] * 4


def test_a_manual_market_clears_only_when_called():
    harness = KeeperHarness(single={"clearing": "manual"})
    harness.buy(12), harness.sell(10)
    harness.run(3600)
    assert not harness.matches()
    ticket = harness.send("A", CallAuction())
    harness.run()
    (result,) = harness.answers[ticket].results
    assert (result.match_id, result.surplus) == (harness.matches()[0].match_id, 2)


def test_a_called_auction_takes_in_the_orders_that_the_running_one_missed(harness):
    harness.buy(12), harness.sell(10)
    ticket = harness.send("A", CallAuction())
    harness.run()
    assert [result.fill_count for result in harness.answers[ticket].results] == [2]


def test_a_halted_book_refuses_a_call_and_fails_one_that_is_waiting(harness):
    harness.buy(12), harness.sell(10)
    ticket = harness.send("A", CallAuction())
    harness.ask("A", SetHalted(True))
    harness.run()
    assert harness.answers[ticket].code == "halted"
    with pytest.raises(Rejected, match="halted"):
        harness.ask("A", CallAuction())


def test_a_job_names_no_accounts(harness):
    harness.buy(12)
    assert [order.account for order in harness.jobs[0][1].market.orders] == [""]


def test_a_repeated_proposal_trades_once(harness):
    bid, ask, answer = crossed(harness)
    harness.step("A", answer, answer)
    harness.step("A", answer)
    assert (harness.filled(bid, ask), len(harness.matches())) == ([2, 2], 1)


@pytest.mark.parametrize(
    "overtake",
    [
        lambda harness, bid: harness.cancel(bid),
        lambda harness, bid: harness.replace(bid, 1, 12),
        lambda harness, bid: harness.replace(bid, 2, 9),
        lambda harness, bid: harness.restart("A"),
    ],
    ids=["cancel", "shrink", "reprice", "restart"],
)
def test_a_stale_proposal_changes_nothing(harness, overtake):
    bid, _, answer = crossed(harness)
    overtake(harness, bid)
    before = take_snapshot(harness.book())
    harness.step("A", answer)
    assert take_snapshot(harness.book()) == before


def refill(proposal, **changes):
    return replace(proposal, fills=tuple(replace(fill, **changes) for fill in proposal.fills))


WRONG = {
    "overfill": lambda p: refill(p, quantity=Decimal(3)),
    "not a number": lambda p: refill(p, quantity=Decimal("NaN")),
    "beyond a limit": lambda p: refill(p, price=Decimal(13)),
    "unknown order": lambda p: refill(p, order="B-1"),
    "filled twice": lambda p: replace(p, fills=p.fills * 2),
    "no cover": lambda p: replace(
        p, fills=tuple(f for f in p.fills if f.order == "A-3"), surplus=Decimal(24)
    ),
    "false surplus": lambda p: replace(p, surplus=Decimal(5)),
    "surplus from nothing": lambda p: replace(p, fills=()),
    "endless weight": lambda p: replace(p, scenarios=(Scenario({}, Decimal("1e999999")),)),
}


@pytest.mark.parametrize("spoil", WRONG.values(), ids=WRONG)
def test_a_wrong_proposal_changes_nothing_and_the_auction_goes_on(harness, spoil):
    bid, _, answer = crossed(harness)
    before = take_snapshot(harness.book())
    harness.step("A", Solved(answer.attempt, spoil(answer.proposal)))
    assert (take_snapshot(harness.book()), harness.notices[-1]) == (before, "attempt_failed")
    harness.run()
    assert harness.filled(bid) == [2]


def test_a_lost_job_is_sent_again(harness):
    bid, _, _ = crossed(harness)
    harness.run(5)
    assert harness.filled(bid) == [2]


@pytest.mark.parametrize(("seconds", "retries"), [(1.9, 2), (0.01, 0)])
def test_only_a_solve_that_runs_out_of_time_is_tried_again_and_not_for_ever(harness, seconds, retries):
    _, _, answer = crossed(harness)
    nothing = replace(answer.proposal, fills=(), surplus=Decimal(0), status=Status.DEADLINE, seconds=seconds)
    harness.step("A", Solved(answer.attempt, nothing))
    for _ in range(retries):
        harness.step("A", Solved(harness.jobs.pop()[1].attempt, nothing))
    harness.run(60)
    assert not harness.matches()


def test_a_resting_basket_is_looked_at_again_when_the_discount_changes():
    """The exchange would pay 95 for a sure 100, which is worth that only near expiry."""
    harness = KeeperHarness(rate="0.2")
    harness.sell(45, 1, "P(A + B, 100)"), harness.sell(50, 1, "C(A + B, 0)")
    harness.run(1)
    assert not harness.matches()
    harness.run(150 * 86_400)
    assert len(harness.matches()) == 1


def test_a_job_that_keeps_failing_is_set_aside_and_its_market_goes_on(harness):
    bid, _, answer = crossed(harness)
    harness.step("A", Failed(answer.attempt, "crash"))
    for _ in range(2):
        harness.step("A", Failed(harness.jobs.pop()[1].attempt, "crash"))
    assert ("auction_set_aside" in harness.notices, harness.jobs) == (True, [])
    harness.buy(1)
    harness.run()
    assert harness.filled(bid) == [2]


def test_a_trader_who_cancels_during_every_solve_can_not_stall_the_others():
    harness = KeeperHarness(single={"clearing": "manual"})
    bid, _ = harness.buy(20), harness.sell(19)
    decoys = [harness.sell(price, account="mallory") for price in range(1, 18)]
    harness.send("A", CallAuction())
    for decoy in decoys[:3]:
        answer = harness.cancel(decoy)
        harness.solve()
    assert (harness.filled(bid), answer) == ([1], None)
    assert audited(harness.journal).finish().shown_best == 1


def test_a_trader_who_shrinks_during_every_solve_can_not_stall_the_others(harness):
    bid = harness.buy(12, 100)
    harness.run()
    ask = harness.sell(10, 100)
    for quantity in (99, 98):
        harness.replace(ask, quantity, 10)
        harness.solve()
    assert harness.replace(ask, 97, 10) is None
    harness.solve()
    assert (harness.filled(bid), harness.book().holds) == ([98], {})


@pytest.mark.parametrize("ending", ["no trade", "no answer", "restart", "halt"])
def test_a_market_that_is_held_whole_is_always_let_go(harness, ending):
    bid, asks, _ = harness.buy(12), [harness.sell(9), harness.sell(10)], harness.sell(30)
    harness.solve()
    for ask in asks:
        harness.cancel(ask)
        harness.solve()
    assert harness.cancel(bid) is None
    harness.wait(1)
    assert not harness.messages
    {
        "no trade": harness.solve,
        "no answer": lambda: harness.wait(5),
        "restart": lambda: harness.restart("A"),
        "halt": lambda: harness.ask("A", SetHalted(True)),
    }[ending]()
    assert (harness.order(bid).status, harness.book().holds) == ("cancelled", {})


def test_an_immediate_order_that_joins_an_auction_s_last_match_has_the_next_auction_too():
    """The clearer finds one lot at a time, and says that there is more."""
    harness = KeeperHarness(lot=1)
    harness.sell(10, 20)
    harness.run()
    first, late = harness.buy(12, 10, time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL), None
    for made in range(MAX_MATCHES):
        ((_, job),), harness.jobs = harness.jobs, []
        if made == MAX_MATCHES - 2:
            late = harness.buy(11, 3, account="carol", time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL)
        one = tuple(replace(order, quantity=Decimal(1)) for order in job.market.orders)
        answer = solve(replace(job, market=replace(job.market, orders=one)))
        harness.step("A", replace(answer, proposal=replace(answer.proposal, bound=Decimal(100))))
    harness.run()
    assert (harness.filled(first, late), harness.order(first).status) == ([MAX_MATCHES, 3], "cancelled")
