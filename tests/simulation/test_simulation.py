import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from combex.book.auction import auction, verification
from combex.book.cross_book.holds import Participant, apply_decision, is_own
from combex.book.keeper import Keeper
from combex.book.messages import Decision
from combex.book.orders import repeats
from combex.book.orders.sequencer import Sequencer
from combex.book.state.account import AccountOrders
from combex.book.state.receipts import Receipts
from combex.book.unit_of_work import UnitOfWork
from combex.certificate.checker import Guarantee
from combex.market import check
from combex_services.gateway import keeper_client
from combex_services.keeper.host import BookHost
from combex_services.keeper.outbox import send_answers
from combex_services.keeper.relay.feed import FeedWriter
from combex_services.runtime.storage.fence import FencedLog
from tests.book import solving
from tests.simulation.ordering import IN_ORDER, ONCE
from tests.simulation.run import OFF, simulate

SEEDS = range(1, 61)
PATIENCE = 2000


def test_every_promise_holds_on_seeds_that_reach_the_hard_paths():
    outcomes = {seed: simulate(seed) for seed in SEEDS}
    assert {seed: outcome.broken for seed, outcome in outcomes.items() if outcome.broken} == {}
    reached = sum((outcome.reached for outcome in outcomes.values()), Counter())
    hard = {"match across books", "match solved again over holds", "hold aborted", "keeper fenced"}
    hard |= {"match priced for newcomers", "fill-or-kill order killed", "post-only order cancelled"}
    hard |= {"lie: uncovered fill", "lie: lowered offset", "verified in the child"}
    hard |= {"order pulled by protection", "self-trade cancelled"}
    hard |= {"package filled in one book", "package filled across books"}
    hard |= {f"{kind} lacked collateral" for kind in ("order", "basket", "package", "mass quote")}
    hard |= {"collateral recalled", "custodian taken over", "book opened with positions"}
    assert hard | {"crash", "freeze", "write timed out, stored later", "entry trimmed"} <= set(reached)


def test_a_seed_gives_the_same_journal_in_another_process():
    command = [sys.executable, "-m", "tests.simulation", "7", "--count", "5", "--journal"]
    environment = os.environ | {"PYTHONHASHSEED": "random"}
    other = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True)
    here = [b"%d %s" % (each.sequence, each.data) for seed in range(7, 12) for each in simulate(seed).journal]
    assert here
    assert other.stdout.splitlines()[: len(here)] == here, other.stderr


def skip_the_fence(monkeypatch):
    async def append(log, data, headers):
        last = await log._store.last(log._stream, log._subject)
        log.position = last.sequence if last else 0
        await honest(log, data, headers)

    honest = FencedLog.append
    monkeypatch.setattr(FencedLog, "append", append)


def release_a_hold_on_a_time_out(monkeypatch):
    def remind(participant, work):
        holds = [number for number, hold in work.book.holds.items() if not is_own(work.book, hold)]
        for number in holds if participant._reminders.is_due(work, needed=bool(holds)) else ():
            apply_decision(work, Decision(work.book.name, number))

    monkeypatch.setattr(Participant, "remind", remind)


def answer_before_storing(monkeypatch):
    async def conclude(host, journal, keeper, work):
        await send_answers(host._runtime.bus, work.answers)
        await honest(host, journal, keeper, work)

    honest = BookHost._conclude
    monkeypatch.setattr(BookHost, "_conclude", conclude)


def never_ask_for_a_decision(monkeypatch):
    monkeypatch.setattr(Participant, "remind", lambda participant, work: None)


def forget_how_far_a_feed_has_come(monkeypatch):
    def start(feed, *arguments):
        honest(feed, *arguments)
        feed._origin = (0, 0)

    honest = FeedWriter.__init__
    monkeypatch.setattr(FeedWriter, "__init__", start)


def speak_without_testing_the_fence(monkeypatch):
    monkeypatch.setattr(UnitOfWork, "confirm_ownership", lambda work: None)


def forget_refusals(monkeypatch):
    monkeypatch.setattr(AccountOrders, "refuse", lambda account, refusal: None)


def ignore_conditions(monkeypatch):
    monkeypatch.setattr(auction, "to_cancel", lambda *arguments: [])


def let_post_only_orders_take(monkeypatch):
    def to_cancel(*arguments):
        return [(name, reason) for name, reason in honest(*arguments) if reason != "post_only"]

    honest = auction.to_cancel
    monkeypatch.setattr(auction, "to_cancel", to_cancel)


def price_at_the_midpoint_unchecked(monkeypatch):
    monkeypatch.setattr(solving, "favour_newcomers", lambda proposal, *rest: proposal)
    monkeypatch.setattr(check, "_check_resting", lambda *arguments: None)


def forget_the_newcomers(monkeypatch):
    monkeypatch.setattr(auction.Entrants, "to_favour", lambda *given: ())


def skip_the_certificate(monkeypatch):
    monkeypatch.setattr(verification, "guarantee_of", lambda *arguments: Guarantee({}, 0))
    monkeypatch.setattr(Guarantee, "require", lambda *arguments: None)


def trust_any_valid_certificate(monkeypatch):
    monkeypatch.setattr(Guarantee, "require", lambda *arguments: None)


def let_a_handler_overtake(monkeypatch):
    monkeypatch.setattr(keeper_client, "in_turn", lambda loop, action: action())


def take_requests_as_they_come(monkeypatch):
    monkeypatch.setattr(Sequencer, "admits", lambda *arguments: True)


def forget_receipts_in_a_takeover(monkeypatch):
    def take_over(keeper, work, *arguments):
        work.book.receipts = Receipts()
        honest(keeper, work, *arguments)

    honest = Keeper.__init__
    monkeypatch.setattr(Keeper, "__init__", take_over)


def ignore_request_ids(monkeypatch):
    monkeypatch.setattr(repeats, "_key", lambda request, command: f"{request.sender} {request.ticket}")


BUGS = {
    let_a_handler_overtake: IN_ORDER,
    take_requests_as_they_come: IN_ORDER,
    forget_receipts_in_a_takeover: IN_ORDER,
    ignore_request_ids: ONCE,
    skip_the_certificate: "the exchange cannot lose",
    trust_any_valid_certificate: "the exchange cannot lose",
    ignore_conditions: "a fill-or-kill order is never filled in part",
    let_post_only_orders_take: "trades in its first auction",
    price_at_the_midpoint_unchecked: "could trade nearer their limits",
    forget_the_newcomers: "wrongly priced as resting",
    skip_the_fence: "has one history",
    release_a_hold_on_a_time_out: "a match is in all of its books or in none",
    answer_before_storing: "an acknowledged order survives",
    never_ask_for_a_decision: "a hold waits for its decision",
    forget_how_far_a_feed_has_come: "once and in order",
    speak_without_testing_the_fence: "a match is in all of its books or in none",
    forget_refusals: "a refused order is never entered",
}


@pytest.mark.parametrize(("plant", "promise"), BUGS.items(), ids=[plant.__name__ for plant in BUGS])
def test_a_planted_bug_is_caught(monkeypatch, plant, promise):
    plant(monkeypatch)
    gateway_count = 2 if promise in (IN_ORDER, ONCE) else 0
    assert any(promise in (simulate(seed, gateway_count, OFF).broken or "") for seed in range(PATIENCE))
