import pytest

from combex.book.messages import SnapshotRequest
from combex.book.state.events import Auctioned
from combex_services.keeper.deferred import BRIEF_SECONDS, DeferredEvents
from tests.book.harness import EXPIRY, KeeperHarness, audited


@pytest.fixture
def harness(monkeypatch):
    """Its journal has only what a host would have stored."""
    deferred, conclude = DeferredEvents(), KeeperHarness._conclude

    def store(harness, work):
        entry = deferred.to_store(work, closing=False)
        work.entry = lambda: entry
        conclude(harness, work)

    monkeypatch.setattr(KeeperHarness, "_conclude", store)
    return KeeperHarness(books=["A"], pricing="resting")


def test_an_auction_without_a_trade_shares_the_next_orders_write(harness):
    for price in (5, 6, 7):
        harness.buy(price)
        harness.run()
    assert [len(entry.events) for entry in harness.journal] == [1, 1, 2, 2]
    harness.run(BRIEF_SECONDS)
    assert harness.replayed("A").sequence == harness.book().sequence == 7
    audited(harness.journal)


def test_another_book_hears_that_an_order_rests_only_once_that_is_stored(harness):
    harness.buy(5)
    harness.run()
    assert not harness.events(Auctioned)
    harness.step("A", SnapshotRequest("baskets-1-1", EXPIRY, None, None))
    assert harness.events(Auctioned)


def test_a_post_only_order_comes_to_rest_in_the_journal_at_once(harness):
    harness.buy(5, post_only=True)
    harness.run()
    assert harness.replayed("A").auction_orders(EXPIRY, immediate=False)


def test_a_book_that_hears_nothing_more_wakes_to_store_that_an_order_rests(harness):
    harness.buy(5)
    harness.run()
    harness.wait(BRIEF_SECONDS)
    assert harness.events(Auctioned)
