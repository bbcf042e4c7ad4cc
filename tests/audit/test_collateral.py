from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.state.events import OrderChanged
from combex.book.state.margin_events import Pledged, PledgeMoved, TransferJudged
from tests.book.harness import audited
from tests.book.margin.harness import MarginHarness


@pytest.fixture(scope="module")
def journal():
    venue = MarginHarness()
    venue.deposit("bob", 150, "in")
    venue.sell(5, 1, "P(A, 100)")
    venue.sell(5, 1, "P(B, 50)")
    venue.withdraw("bob", 10, "out")
    return venue.journal


def forged(journal, kind, **changes):
    """With the last event of a kind changed."""
    place, index = [
        (p, i) for p, entry in enumerate(journal) for i, e in enumerate(entry.events) if type(e) is kind
    ][-1]
    events = list(journal[place].events)
    events[index] = replace(
        events[index], **{name: change(events[index]) for name, change in changes.items()}
    )
    return [*journal[:place], replace(journal[place], events=events)]


def test_an_honest_journal_passes(journal):
    assert audited(journal).finish().transfers == 2


@pytest.mark.parametrize(
    ("kind", "changes", "complaint"),
    [
        (Pledged, {"granted": lambda e: e.granted + 11}, "pledged twice"),
        (Pledged, {"recovered": lambda e: e.recovered + 1}, "still has"),
        (PledgeMoved, {"received": lambda e: e.received + 1}, "never granted"),
        (PledgeMoved, {"returned": lambda e: e.returned + 1}, "more risk"),
        (TransferJudged, {"amount": lambda e: Decimal(-11)}, "withdraws collateral that is pledged"),
        (TransferJudged, {"reference": lambda e: "in"}, "recorded twice"),
        (
            OrderChanged,
            {"order": lambda e: replace(e.order, quantity=Decimal(2), leaves_quantity=Decimal(2))},
            "more risk",
        ),
    ],
)
def test_a_forged_journal_fails(journal, kind, changes, complaint):
    with pytest.raises(Discrepancy, match=complaint):
        audited(forged(journal, kind, **changes))
