import asyncio
import time
from types import SimpleNamespace

import pytest

from combex_services.quote_publisher import pace
from combex_services.quote_publisher.pace import Budget, DueBooks
from combex_services.quote_publisher.replica import BookReplica

COST = 0.03


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def share_used(clock, markets, part):
    """Markets that always need solving take turns for 1,000 s."""
    budget, began = Budget(lambda: 0.1 * part, burst_seconds=1, patience=15), clock.now
    waiting_since, turns = [clock.now] * markets, 0
    while clock.now < began + 1000:
        clock.now += budget.delay(clock.now - waiting_since.pop(0)) + COST
        budget.spend(COST)
        waiting_since.append(clock.now)
        turns += 1
    return turns * COST / 1000


def test_two_shards_together_cost_what_one_publisher_does(clock):
    assert share_used(clock, 30, part=1) == pytest.approx(0.1, rel=0.03)
    assert share_used(clock, 15, part=0.5) == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize(("markets", "share"), [(35, 35 * COST / 15), (200, 0.1)])
def test_a_shard_spends_more_to_keep_quotes_from_going_stale_up_to_a_tenth_of_a_core(clock, markets, share):
    assert share_used(clock, markets, part=0.5) == pytest.approx(share, rel=0.03)


def test_a_budget_recovers_soon_after_an_overload(clock):
    budget = Budget(lambda: 0.02, burst_seconds=0.05, patience=0.2, most_delay=5)
    budget.spend(100)
    assert budget.delay() == pytest.approx(5)
    clock.now += 5.01
    assert budget.delay() == 0


@pytest.mark.parametrize(("books", "part"), [("A", 1), ("AAAD", 0.75), ("ADDD", 0.5), ("D", 1)])
def test_a_shard_that_has_most_of_the_load_has_most_of_the_budget(books, part):
    """A and D are in different shards. One that has heard nothing of its own is not held back."""
    copies = SimpleNamespace(books={})
    replicas = [BookReplica(SimpleNamespace(books={}), shard, 2) for shard in (0, 1)]
    replica = BookReplica(copies, [each.is_mine("A") for each in replicas].index(True), 2)
    for position, book in enumerate(books * 100, 1):
        copies.heard(book, position)
    assert replica.part() == pytest.approx(part, abs=0.01)


async def test_a_resting_book_is_due_once_when_its_rest_ends_and_holds_up_no_other():
    due, began = DueBooks(), time.monotonic()
    due.rest("A", 0.05)
    for name in "ABAB":
        due.mark(name)
    assert await due.take() == ["B"]
    assert await due.take(5) == ["A"]
    assert time.monotonic() - began > 0.045
    assert await due.take(0.01) == []


async def test_a_change_does_not_wait_for_a_later_retry():
    due = DueBooks()
    due.mark("A", time.monotonic() + 0.02)
    due.mark("A")
    assert await due.take(0) == ["A"]
    await asyncio.sleep(0.03)
    assert await due.take(0) == []
