"""What a market's auctions keep for the next, to save sending and solving the same orders again."""

from combex.book.cross_book.snapshots import MarketSnapshots
from combex.book.messages import AuctionJob
from combex.market.order import Market
from combex.market.terms import Terms

MAX_OVERRUNS = 3
"""A clearer may only have been slow for a moment. But a market that is too hard must not keep one busy."""


class AuctionCache:
    def __init__(self) -> None:
        self.snapshots = MarketSnapshots()
        self.last_cutoff = 0
        self._fruitless: tuple[Terms, Market] | None = None
        self._overruns = 0
        self._incomplete: list[int] = []

    def is_fruitless(self, terms: Terms, market: Market) -> bool:
        """The terms count, since with a rate each day has its own discount."""
        return self._fruitless == (terms, market)

    def nothing_traded(self, job: AuctionJob, *, overran: bool) -> None:
        self._overruns += 1
        if not overran or self._overruns >= MAX_OVERRUNS:
            self.give_up(job)

    def resting_up_to(self, cutoff: int, *, complete: bool) -> int:
        """The last priority that an auction leaves resting.

        One that may have missed a match leaves its orders new for the next. That has a limit, or nothing
        would ever rest in a market that always runs out of time.
        """
        if complete:
            self._incomplete.clear()
            return cutoff
        self._incomplete.append(cutoff)
        return self._incomplete.pop(0) if len(self._incomplete) >= MAX_OVERRUNS else 0

    def give_up(self, job: AuctionJob) -> None:
        self._fruitless, self._overruns = (job.terms, job.market), 0
