from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.book.commands import CallAuction, SetHalted
from combex.book.messages import Failed, Solved
from combex.book.state.snapshot import take_snapshot
from combex.market.match import Scenario, Status
from combex.market.rejection import Rejected
from tests.book.exchange import Floor, audited
from tests.book.solving import solve


@pytest.fixture
def floor():
    return Floor()


def crossed(floor):
    """A bid and an ask, and the answer to their auction, not yet delivered."""
    ask = floor.sell(10, 2)
    floor.run()
    bid = floor.buy(12, 2)
    return bid, ask, solve(floor.jobs.pop()[1])


def test_a_batch_clears_on_its_interval_at_one_price():
    floor = Floor(single={"clearing": "batch", "interval_seconds": 5})
    floor.buy(12), floor.sell(10)
    floor.run(4)
    floor.buy(14), floor.sell(8)
    assert not floor.jobs
    floor.run(1)
    (matched,) = floor.matches()
    assert [fill.price for fill in matched.match.fills] == [11] * 4


def test_a_manual_market_clears_only_when_called():
    floor = Floor(single={"clearing": "manual"})
    floor.buy(12), floor.sell(10)
    floor.run(3600)
    assert not floor.matches()
    ticket = floor.send("A", CallAuction())
    floor.run()
    (result,) = floor.answers[ticket].results
    assert (result.match_id, result.surplus) == (floor.matches()[0].match_id, 2)


def test_a_called_auction_takes_in_the_orders_that_the_running_one_missed(floor):
    floor.buy(12), floor.sell(10)
    ticket = floor.send("A", CallAuction())
    floor.run()
    assert [result.fill_count for result in floor.answers[ticket].results] == [2]


def test_a_halted_book_refuses_a_call_and_fails_one_that_is_waiting(floor):
    floor.buy(12), floor.sell(10)
    ticket = floor.send("A", CallAuction())
    floor.ask("A", SetHalted(True))
    floor.run()
    assert floor.answers[ticket].code == "halted"
    with pytest.raises(Rejected, match="halted"):
        floor.ask("A", CallAuction())


def test_a_job_names_no_accounts(floor):
    floor.buy(12)
    assert [order.account for order in floor.jobs[0][1].market.orders] == [""]


def test_a_repeated_proposal_trades_once(floor):
    bid, ask, answer = crossed(floor)
    floor.step("A", answer, answer)
    floor.step("A", answer)
    assert (floor.filled(bid, ask), len(floor.matches())) == ([2, 2], 1)


@pytest.mark.parametrize(
    "overtake",
    [
        lambda floor, bid: floor.cancel(bid),
        lambda floor, bid: floor.replace(bid, 1, 12),
        lambda floor, bid: floor.replace(bid, 2, 9),
        lambda floor, bid: floor.restart("A"),
    ],
    ids=["cancel", "shrink", "reprice", "restart"],
)
def test_a_stale_proposal_changes_nothing(floor, overtake):
    bid, _, answer = crossed(floor)
    overtake(floor, bid)
    before = take_snapshot(floor.book())
    floor.step("A", answer)
    assert take_snapshot(floor.book()) == before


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
def test_a_wrong_proposal_changes_nothing_and_the_auction_goes_on(floor, spoil):
    bid, _, answer = crossed(floor)
    before = take_snapshot(floor.book())
    floor.step("A", Solved(answer.attempt, spoil(answer.proposal)))
    assert (take_snapshot(floor.book()), floor.notices[-1]) == (before, "attempt_failed")
    floor.run()
    assert floor.filled(bid) == [2]


def test_a_lost_job_is_sent_again(floor):
    bid, _, _ = crossed(floor)
    floor.run(5)
    assert floor.filled(bid) == [2]


def test_a_solve_that_runs_out_of_time_is_tried_again_but_not_for_ever(floor):
    _, _, answer = crossed(floor)
    nothing = replace(answer.proposal, fills=(), surplus=Decimal(0), status=Status.DEADLINE)
    floor.step("A", Solved(answer.attempt, nothing))
    for _ in range(2):
        floor.step("A", Solved(floor.jobs.pop()[1].attempt, nothing))
    floor.run(60)
    assert not floor.matches()


def test_a_resting_basket_is_looked_at_again_when_the_discount_changes():
    """The exchange would pay 95 for a sure 100, which is worth that only near expiry."""
    floor = Floor(rate="0.2")
    floor.sell(45, 1, "P(A + B, 100)"), floor.sell(50, 1, "C(A + B, 0)")
    floor.run(1)
    assert not floor.matches()
    floor.run(150 * 86_400)
    assert len(floor.matches()) == 1


def test_a_job_that_keeps_failing_is_set_aside_and_its_market_goes_on(floor):
    bid, _, answer = crossed(floor)
    floor.step("A", Failed(answer.attempt, "crash"))
    for _ in range(2):
        floor.step("A", Failed(floor.jobs.pop()[1].attempt, "crash"))
    assert ("auction_set_aside" in floor.notices, floor.jobs) == (True, [])
    floor.buy(1)
    floor.run()
    assert floor.filled(bid) == [2]


def test_a_trader_who_cancels_during_every_solve_can_not_stall_the_others():
    floor = Floor(single={"clearing": "manual"})
    bid, _ = floor.buy(20), floor.sell(19)
    decoys = [floor.sell(price, account="mallory") for price in range(1, 18)]
    floor.send("A", CallAuction())
    for decoy in decoys[:3]:
        answer = floor.cancel(decoy)
        floor.solve()
    assert (floor.filled(bid), answer) == ([1], None)
    assert audited(floor.journal).finish().shown_best == 1


def test_a_trader_who_shrinks_during_every_solve_can_not_stall_the_others(floor):
    bid = floor.buy(12, 100)
    floor.run()
    ask = floor.sell(10, 100)
    for quantity in (99, 98):
        floor.replace(ask, quantity, 10)
        floor.solve()
    with pytest.raises(Rejected, check=lambda error: error.code == "order_held" and error.retryable):
        floor.replace(ask, 97, 10)
    floor.solve()
    assert (floor.filled(bid), floor.book().holds) == ([98], {})


@pytest.mark.parametrize("ending", ["no trade", "no answer", "restart", "halt"])
def test_a_market_that_is_held_whole_is_always_let_go(floor, ending):
    bid, asks, _ = floor.buy(12), [floor.sell(9), floor.sell(10)], floor.sell(30)
    floor.solve()
    for ask in asks:
        floor.cancel(ask)
        floor.solve()
    assert floor.cancel(bid) is None
    floor.wait(1)
    assert not floor.letters
    {
        "no trade": floor.solve,
        "no answer": lambda: floor.wait(5),
        "restart": lambda: floor.restart("A"),
        "halt": lambda: floor.ask("A", SetHalted(True)),
    }[ending]()
    assert (floor.order(bid).status, floor.book().holds) == ("cancelled", {})
