"""A maker's protection is never exceeded, and then its orders are pulled until it resets."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.commands import Protect, ResetProtection
from combex.book.messages import HoldRequest
from combex.book.state.events import ProtectionFreed, ProtectionSet, ProtectionUsed
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.rejection import Rejected
from combex.protocol.codec import decode, encode_internal
from tests.book.harness import KeeperHarness, across_books, audited
from tests.book.solving import solve

LATER = "C(A, 100, 2030-09-20)"


def protect(harness, quantity, seconds=10, account="bob", book="A", sequence=1):
    return harness.ask(book, Protect(account, sequence, Decimal(quantity), seconds))


def swept(harness):
    """Bob offers 5 at each of 12 strikes, and one order could take them all."""
    asks = [harness.sell(5 + Decimal(n) / 10, 5, f"C(A, {100 - n})") for n in range(12)]
    bid = harness.buy(9, 60)
    harness.run()
    return asks, bid


def test_without_protection_one_order_takes_every_quote():
    harness = KeeperHarness()
    asks, _ = swept(harness)
    assert harness.filled(*asks) == [5] * 12


@pytest.mark.parametrize("lot", ["1", "0.000001"])
def test_the_limit_holds_inside_one_auction_and_other_makers_fill_the_rest(lot):
    harness = KeeperHarness(lot=lot, pricing="resting")
    protect(harness, 12)
    other = harness.sell(8, 20, account="carol")
    harness.run()
    asks, bid = swept(harness)
    assert harness.filled(*asks[:4], other, bid) == [5, 5, 2, 0, 20, 32]
    assert {harness.order(ask).cancel_reason for ask in asks[2:]} == {"protection"}
    summary = audited(harness.journal).finish()
    assert summary.shown_best == summary.matches == 1


def test_a_tripped_protection_outlasts_a_takeover_and_its_window_until_a_reset():
    harness = KeeperHarness()
    protect(harness, 12)
    swept(harness)
    harness.restart("A")
    harness.run(60)
    with pytest.raises(Rejected, match="has tripped"):
        harness.sell(5)
    hedge = harness.sell(5, time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL)
    harness.run()
    harness.ask("A", ResetProtection("bob", 2))
    ask = harness.sell(5, 20)
    harness.run()
    assert harness.filled(hedge, ask) == [1, 12]
    harness.ask("A", ResetProtection("bob", 2))  # A late copy.
    with pytest.raises(Rejected, match="below that of your last"):
        protect(harness, 12)
    with pytest.raises(Rejected, match="has tripped"):
        harness.sell(5)
    audited(harness.journal).finish()


def test_the_window_slides_and_survives_a_snapshot():
    harness = KeeperHarness()
    protect(harness, 10)
    ask = harness.sell(5, 100)
    for seconds in (6, 6, 0):
        harness.buy(5, 4)
        harness.run()
        harness.run(seconds)
    assert harness.filled(ask) == [12]
    stored = decode(encode_internal(take_snapshot(harness.book())), Snapshot)
    assert restore(stored).protections.left() == {"bob": 2}
    assert take_snapshot(restore(stored)).digest() == take_snapshot(harness.replayed("A")).digest()


def test_what_a_window_held_back_trades_when_it_has_passed():
    """A butterfly takes two at a time, which leaves one of three unused."""
    harness = KeeperHarness(lot="1")
    protect(harness, 3)
    harness.sell(12, 9, "C(A, 90)"), harness.sell(2, 9, "C(A, 110)")
    bid = harness.buy("7.5", 4)
    harness.run()
    assert harness.filled(bid) == [2]
    harness.run(10)
    assert harness.filled(bid) == [4]


def test_auctions_of_two_expiries_share_one_limit():
    harness = KeeperHarness()
    protect(harness, 10)
    asks = harness.sell(5, 8), harness.sell(5, 8, LATER)
    harness.run()
    harness.buy(6, 8), harness.buy(6, 8, LATER)
    assert len(harness.jobs) == 2
    harness.run()
    assert harness.filled(*asks) == [8, 2]
    audited(harness.journal).finish()


def test_a_hold_counts_as_traded_until_it_is_decided():
    harness = KeeperHarness()
    protect(harness, 3)
    basket, ask, _ = across_books(harness)
    harness.solve()
    harness.deliver(HoldRequest)
    waiting, harness.messages = harness.messages, []
    later = harness.sell(5, 8, LATER)
    harness.buy(6, 8, LATER)
    harness.solve(), harness.solve()
    assert harness.filled(later) == [1]
    harness.messages += waiting
    harness.run()
    assert harness.filled(basket, ask, later) == [2, 2, 1]
    assert harness.order(later).cancel_reason == "protection"
    audited(harness.journal).finish()


def test_a_basket_match_gets_only_what_is_left_at_its_hold():
    harness = KeeperHarness()
    protect(harness, 3)
    basket, ask, _ = across_books(harness)
    waiting, harness.jobs = harness.jobs, []
    harness.sell(5, 2, LATER), harness.buy(6, 2, LATER)
    harness.solve(), harness.solve()
    harness.jobs += waiting
    harness.run()
    assert harness.filled(basket, ask) == [1, 1]
    audited(harness.journal).finish()


def test_a_clearer_that_ignores_the_limit_is_refused():
    harness = KeeperHarness()
    protect(harness, 3)
    ask = harness.sell(5, 8)
    harness.run()
    harness.buy(6, 8)
    ((name, job),), harness.jobs = harness.jobs, []
    harness.step(name, solve(replace(job, market=replace(job.market, allowances=()))))
    assert "attempt_failed" in harness.notices
    harness.run()
    assert harness.filled(ask) == [3]


@pytest.mark.parametrize(
    ("kind", "change", "complaint"),
    [
        (ProtectionSet, {"quantity": Decimal(3)}, "exceeds the protection"),
        (ProtectionSet, {"window_seconds": 20.0}, "within its window"),
        (ProtectionUsed, {"quantity": Decimal(1)}, "counts other than"),
        (ProtectionUsed, {"trips": False}, "fails to trip"),
        (ProtectionFreed, {"count": 2}, "within its window"),
    ],
)
def test_the_audit_catches_a_protection_that_was_not_kept(kind, change, complaint):
    harness = KeeperHarness()
    protect(harness, 12)
    swept(harness)
    harness.run(10)
    journal = [
        replace(entry, events=[replace(e, **change) if isinstance(e, kind) else e for e in entry.events])
        for entry in harness.journal
    ]
    with pytest.raises(Discrepancy, match=complaint):
        audited(journal)


def test_a_hold_takes_from_other_makers_what_a_protection_does_not_allow():
    harness = KeeperHarness(lot=1)
    protect(harness, 1, account="dave")
    basket, ask, _ = across_books(harness)
    harness.replace(ask, 2, 6)
    protected = harness.sell(5, 2, account="dave")
    harness.run()
    assert (harness.filled(basket, protected, ask), len(harness.matches())) == ([2, 1, 1], 1)
    audited(harness.journal).finish()
