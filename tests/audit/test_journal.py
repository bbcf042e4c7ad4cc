from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.commands import SetHalted
from combex.book.messages import Granted, HoldRequest, Solved
from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.book.state.events import Checkpointed, Held, Matched, OrderChanged, TookOver
from combex.book.state.snapshot import take_snapshot
from combex_services.keeper.relay.records import records_of
from combex_services.runtime import names
from tests.book.harness import KeeperHarness, across_books, audited
from tests.book.solving import solve


@pytest.fixture(scope="module")
def journal():
    """A match across books, then one in a single book, a replacement, a cancel and a checkpoint."""
    harness = KeeperHarness()
    across_books(harness)
    harness.run()
    harness.sell(10), harness.sell(10, account="carol"), harness.buy(12)
    harness.run()
    spare = harness.buy(1, 5)
    harness.replace(spare, 6, 1)
    harness.cancel(spare)
    harness.checkpoint("A")
    return harness.journal


def altered(journal, book, chosen, change):
    """The journal with a change to the first of a book's events that is `chosen`."""
    index, entry, event = next(
        (index, entry, event)
        for index, entry in enumerate(journal)
        for event in entry.events
        if entry.book == book and chosen(event)
    )
    events = [change(each) if each is event else each for each in entry.events]
    return [*journal[:index], replace(entry, events=events), *journal[index + 1 :]]


def a(kind):
    if isinstance(kind, str):
        return lambda event: isinstance(event, OrderChanged) and event.exec_type == kind
    return lambda event: isinstance(event, kind)


def order_with(**fields):
    return lambda event: replace(event, order=replace(event.order, **fields))


def fills_with(**fields):
    def change(event):
        fills = tuple(replace(fill, **fields) for fill in event.match.fills)
        return replace(event, match=replace(event.match, fills=fills))

    return change


def feed_of(journal):
    records = [record for entry in journal for subject, record in records_of(entry) if subject == names.FILLS]
    return [record(sequence) for sequence, record in enumerate(records, 1)]


def test_an_honest_journal_passes(journal):
    audit = audited(journal)
    for record in feed_of(journal)[:-1]:
        audit.feed.compare(record)
    summary = audit.finish()
    assert (summary.matches, summary.worst_case_proved, summary.shown_best) == (2, 2, 2)
    assert (summary.state_hashes, summary.fills_compared, summary.fills_not_relayed) == (1, 4, 1)


ALTERATIONS = {
    "is not its fill in match baskets-m": ("B", a("trade"), lambda e: replace(e, last_price=Decimal(9))),
    "lacks its trade in match baskets-m": ("B", a("trade"), lambda e: TookOver("keeper")),
    "is not its fill in match A-m": ("A", a(Matched), fills_with(price=Decimal("11.5"))),
    "beyond its limit": ("A", a(Matched), fills_with(price=Decimal(13))),
    "beyond what was free or held": (BASKETS, a(Matched), fills_with(quantity=Decimal(3))),
    "with no hold on it": (BASKETS, a(Matched), lambda e: replace(e, holds={BASKETS: e.holds[BASKETS]})),
    "yet to come": ("A", a(Matched), lambda e: replace(e, seen={"A": 999})),
    "was not offered": ("A", a(Matched), lambda e: replace(e, cutoffs={"A": 1})),
    "wrong id": ("A", a(Matched), lambda e: replace(e, match_id="A-m1")),
    "does not have free": ("B", a(Held), lambda e: replace(e, quantities={"B-2": Decimal(3)})),
    "differs from the book's": ("B", a("new"), order_with(account="mallory")),
    "after new, order A-2 has the wrong priority": ("A", a("new"), order_with(priority=1)),
    "after trade, order B-2 has the wrong leaves": ("B", a("trade"), order_with(leaves_quantity=Decimal(1))),
    "after replaced, order A-.* has the wrong priority": ("A", a("replaced"), order_with(priority=1)),
    "after cancelled, order A-.* has the wrong price": ("A", a("cancelled"), order_with(price=Decimal(2))),
    "outside any committed match": (
        "A",
        a("cancelled"),
        lambda e: replace(e, exec_type=type(e.exec_type).TRADE),
    ),
    "checkpoint's hash": ("A", a(Checkpointed), lambda e: Checkpointed("0" * 64)),
}


@pytest.mark.parametrize(("complaint", "alteration"), ALTERATIONS.items(), ids=ALTERATIONS)
def test_one_altered_event_fails_with_its_place(journal, complaint, alteration):
    with pytest.raises(Discrepancy, match=rf"^journal entry \d+, book \w+.*{complaint}"):
        audited(altered(journal, *alteration))


def test_no_entry_can_go_missing_unseen(journal):
    snapshots = [take_snapshot(book) for book in books_after(journal).values()]
    for index in (index for index, entry in enumerate(journal) if entry.events):
        with pytest.raises(Discrepancy):
            audited(journal[:index] + journal[index + 1 :], snapshots=snapshots).finish()


def test_a_snapshot_must_be_the_replayed_book(journal):
    snapshot = take_snapshot(books_after(journal)["A"])
    assert audited(journal, snapshots=[snapshot]).finish().state_hashes == 2
    with pytest.raises(Discrepancy, match="snapshot's hash"):
        audited(journal, snapshots=[replace(snapshot, orders=[])])


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda feed: [feed[0], replace(feed[1], price=Decimal(1))], "record 2: .* differs in price"),
        (lambda feed: [feed[0], feed[2]], "record 3: it follows record 1"),
        (lambda feed: [feed[0], replace(feed[0], sequence=2)], "record 2: .* differs in order_id"),
        (lambda feed: [*feed, replace(feed[-1], sequence=6)], "record 6: the journal has no such fill"),
    ],
    ids=["altered", "missing", "repeated", "invented"],
)
def test_the_fills_feed_must_agree_with_the_journal(journal, spoil, complaint):
    audit = audited(journal)
    *sound, last = spoil(feed_of(journal))
    for record in sound:
        audit.feed.compare(record)
    with pytest.raises(Discrepancy, match=complaint):
        audit.feed.compare(last)


def books_after(journal):
    books = {}
    for entry in journal:
        books.setdefault(entry.book, Book(entry.book)).replay(entry)
    return books


@pytest.mark.parametrize("trimmed", [("A", "B", BASKETS), ("A",), (BASKETS,)])
def test_an_audit_can_start_wherever_the_journal_was_cut(journal, trimmed):
    for cut in range(1, len(journal)):
        books = books_after(journal[:cut])
        audit = audited(journal, [(cut, take_snapshot(books[name])) for name in trimmed if name in books])
        for record in feed_of(journal):
            audit.feed.compare(record)
        kept = [entry for index, entry in enumerate(journal) if index >= cut or entry.book not in trimmed]
        summary = audit.finish()
        assert summary.matches == sum(a(Matched)(event) for entry in kept for event in entry.events)
        assert summary.shown_best + summary.market_trimmed == summary.matches


def test_a_match_on_its_way_to_its_books_is_counted_and_is_no_fault():
    harness = KeeperHarness()
    across_books(harness)
    harness.solve()
    harness.deliver(HoldRequest)
    harness.deliver(Granted)
    harness.ask("A", SetHalted(True))
    assert audited(harness.journal).finish().matches_in_delivery == 1


def cleared_without(harness, hidden):
    """A clearer leaves one order out. Its proposal is safe, so the keeper takes it."""
    harness.solve()
    ((book, job),) = harness.jobs
    orders = tuple(order for order in job.market.orders if order.id != hidden)
    harness.step(
        book, Solved(job.attempt, solve(replace(job, market=replace(job.market, orders=orders))).proposal)
    )
    return harness.journal


@pytest.mark.parametrize("later_price", [10, 11], ids=["time", "price"])
def test_a_clearer_that_jumps_the_queue_is_found_out(later_price):
    harness = KeeperHarness()
    first, _, _ = harness.sell(10), harness.sell(later_price), harness.buy(12)
    with pytest.raises(Discrepancy, match=f'trades ahead of "{first}"'):
        audited(cleared_without(harness, first))


def test_a_clearer_that_misses_a_better_match_leaves_a_gap_at_least_as_large():
    harness = KeeperHarness()
    better, _, _ = harness.sell(7, contract="C(A, 90)"), harness.sell(10), harness.buy(12)
    summary = audited(cleared_without(harness, better)).finish()
    assert (summary.shown_best, summary.largest_gap_match) == (0, harness.matches()[0].match_id)
    assert summary.largest_gap >= (12 - 7) - (12 - 10)


def test_orders_that_came_or_went_during_the_solve_do_not_count_against_it():
    harness = KeeperHarness()
    harness.sell(10)
    idle = harness.sell(11)
    harness.run()
    harness.buy(12)
    harness.sell(5), harness.cancel(idle)
    harness.solve()
    audit = audited(harness.journal, export=harness.matches()[0].match_id)
    assert ([order.price for order in audit.exported.orders], audit.finish().shown_best) == ([10, 11, 12], 1)
