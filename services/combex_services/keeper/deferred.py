"""Saving the write that ends an auction with no trade, which would double a requote's synced writes."""

from msgspec.structs import replace

from combex.book.state.events import Auctioned, Entry
from combex.book.unit_of_work import UnitOfWork

DEFER_SECONDS = 0.5
"""Longer than makers take to requote. If the keeper dies meanwhile, the orders stay new for an auction."""
BRIEF_SECONDS = 0.02
"""After any other order, which a request for a quote waits to see rest. A busy book writes sooner."""


class DeferredEvents:
    """Keeps back an entry that only marks orders as resting, until the book next writes or says anything."""

    def __init__(self) -> None:
        self._entry: Entry | None = None
        self._due = 0.0

    def to_store(self, work: UnitOfWork, *, closing: bool) -> Entry | None:
        """What must be durable before this step's answers and messages go. Call it once for every step."""
        entry, earlier = work.entry(), self._entry
        if earlier is None:
            self._due = work.now + (DEFER_SECONDS if _follows_quotes(work) else BRIEF_SECONDS)
        elif entry is None:
            entry = earlier
        else:
            entry = replace(entry, sequence=earlier.sequence, events=earlier.events + entry.events)
        if entry is None:
            return None
        waits = not closing and not entry.receipts and _is_silent(work) and not work.has_come(self._due)
        self._entry = entry if waits else None
        if waits:
            work.wake_by(self._due)
        return None if waits else entry


def _follows_quotes(work: UnitOfWork) -> bool:
    """Whether the youngest order is a quote, in every market that has had an auction."""
    markets = (work.book.markets.get(e.expiry) for e in work.events if isinstance(e, Auctioned))
    return all(next(reversed(orders.values())).quote for orders in markets if orders)


def _is_silent(work: UnitOfWork) -> bool:
    """A post-only order that comes to rest changes its market, and the journal's readers must see that."""
    versions = work.book.versions
    return not (work.answers or work.messages) and all(
        isinstance(event, Auctioned) and versions.get(event.expiry, 0) < work.first_sequence
        for event in work.events
    )
