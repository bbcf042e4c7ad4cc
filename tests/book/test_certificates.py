from random import Random

import pytest
from msgspec import Raw
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.auction.verification import VERIFY_SECONDS, Verifying
from combex.book.messages import Solved
from combex.book.names import BASKETS
from combex.book.state.events import Matched
from combex.clearing import Clearer
from combex.market.check import Unsound
from combex.market.match import UNCERTIFIED
from tests.book import lies
from tests.book.harness import KeeperHarness, across_books, audited
from tests.book.solving import solve

CERTIFICATES = {
    "missing": lambda lie, orders: lies.without_certificate(lie),
    "of nothing": lambda lie, orders: replace(lie, certificate=Raw(b'{"parts":[]}')),
    "unreadable": lambda lie, orders: replace(lie, certificate=Raw(b"[1]")),
    "forged": lies.forged,
}


def lone_bid(harness, certify):
    harness.buy(5, contract="C(A + B, 100)")
    harness.wait(1)
    harness.deliver()
    harness.deliver()
    _, job = harness.jobs.pop()
    (bid,) = job.market.orders
    return job, certify(lies.uncovered(solve(job).proposal, bid), [bid])


@pytest.mark.parametrize("certify", CERTIFICATES.values(), ids=CERTIFICATES)
def test_a_lone_uncovered_basket_bid_is_never_committed(certify):
    harness = KeeperHarness()
    job, lie = lone_bid(harness, certify)
    harness.step(BASKETS, Solved(job.attempt, lie))
    assert harness.notices[-2:] == ["certificate_refused", "attempt_failed"]
    harness.run()
    assert not harness.matches()


@pytest.mark.parametrize("certify", CERTIFICATES.values(), ids=CERTIFICATES)
def test_a_clearer_returns_no_match_that_its_certificate_does_not_prove(monkeypatch, certify):
    job, lie = lone_bid(KeeperHarness(), certify)
    monkeypatch.setattr(Clearer, "propose", lambda *arguments: lie)
    with pytest.raises(Unsound, match="certificate is refused"):
        Clearer().clear(job.market, job.terms)


@pytest.mark.parametrize("lie", [lies.lowered, lies.without_certificate])
def test_a_refused_certificate_leaves_nothing_held_and_the_auction_goes_on(lie):
    harness = KeeperHarness()
    orders = across_books(harness)
    _, job = harness.jobs.pop()
    harness.step(BASKETS, Solved(job.attempt, lie(solve(job).proposal)))
    harness.run()
    assert harness.notices.count("certificate_refused") == 1
    assert harness.filled(*orders) == [2, 2, 2]
    assert [event.match.offset for event in harness.matches()] == [0]
    assert not any(harness.book(name).holds for name in harness.keepers)


def test_an_auction_waits_for_a_slow_check_but_not_for_ever():
    harness = KeeperHarness()
    harness.buy(12)
    harness.run()
    harness.sell(10)
    _, job = harness.jobs.pop()
    harness.step("A", Verifying(job.attempt))
    harness.wait(VERIFY_SECONDS)
    assert not harness.jobs
    harness.wait(2)
    assert harness.jobs == [("A", job)]


SPOILT = {
    "stripped": lambda match: replace(match, certificate=UNCERTIFIED),
    "altered": lambda match: lies.altered(match, Random(1)),
    "of nothing": lambda match: replace(match, certificate=Raw(b'{"parts":[]}')),
    "of nothing, and unmarked": lambda m: replace(m, certificate=Raw(b'{"parts":[]}'), certified=False),
}


@pytest.mark.parametrize("spoil", SPOILT.values(), ids=SPOILT)
def test_a_journal_whose_certificate_was_changed_fails_its_audit(spoil):
    harness = KeeperHarness()
    across_books(harness)
    harness.run()
    assert audited(harness.journal).finish().worst_case_proved == 1
    for entry in harness.journal:
        entry.events[:] = [
            replace(event, match=spoil(event.match)) if isinstance(event, Matched) else event
            for event in entry.events
        ]
    with pytest.raises(Discrepancy, match="its certificate is"):
        audited(harness.journal)
