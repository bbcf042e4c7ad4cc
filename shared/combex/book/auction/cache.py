"""What a market's auctions keep for the next, to save sending and solving the same orders again."""

from combex.book.cross_book.snapshots import MarketSnapshots
from combex.book.messages import AuctionJob
from combex.market.match import Status
from combex.market.order import Market
from combex.market.terms import Terms

MAX_OVERRUNS = 3
"""A clearer may only have been slow for a moment. But a market that is too hard must not keep one busy."""


class AuctionCache:
    def __init__(self) -> None:
        self.snapshots = MarketSnapshots()
        self._fruitless: tuple[Terms, Market] | None = None
        self._overruns = 0

    def is_fruitless(self, terms: Terms, market: Market) -> bool:
        """The terms count, since with a rate each day has its own discount."""
        return self._fruitless == (terms, market)

    def nothing_traded(self, job: AuctionJob, status: Status) -> None:
        self._overruns += 1
        if status is Status.OPTIMAL or self._overruns >= MAX_OVERRUNS:
            self.give_up(job)

    def give_up(self, job: AuctionJob) -> None:
        self._fruitless, self._overruns = (job.terms, job.market), 0
