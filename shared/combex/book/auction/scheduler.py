"""When auctions open: by the market's schedule, or on an operator's call."""

import itertools
import math
from collections.abc import Container
from datetime import date

from combex.book.answers import AuctionResult, AuctionResults, Rejection
from combex.book.auction.auction import Auction, State
from combex.book.auction.cache import AuctionCache
from combex.book.commands import CallAuction, Request
from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.book.unit_of_work import UnitOfWork
from combex.market.order import connect
from combex.market.rejection import Code, Rejected

PARTNER_POLL_SECONDS = 0.25
"""The basket keeper is not told when other books change, so even in continuous clearing it looks."""
_PAUSE_RATIO, _LONGEST_PAUSE_SECONDS = 4, 1.0  # To the last auction's time, and at most a default batch.
_MAX_CALLS = 1000  # Far more than an operator would send; it only bounds memory.


class _Call:
    def __init__(self, request: Request, expiries: list[date]) -> None:
        self.request = request
        self.expiries = expiries
        self.auctions: list[Auction] | None = None


class AuctionScheduler:
    def __init__(self, book: Book, books: Container[str]) -> None:
        self.running: list[Auction] = []
        self.last_result: AuctionResult | None = None
        self._book = book
        self._books = books
        # The sequence number of the takeover sets this keeper's attempts apart from all others'.
        self._attempts = map(f"{book.name}-{book.sequence}-{{}}".format, itertools.count(1))
        self._due: dict[date, float] = {}
        self._blocked: set[date] = set()
        self._calls: list[_Call] = []
        self._caches: dict[date, dict[tuple[str, ...], AuctionCache]] = {}

    def want(self, work: UnitOfWork, expiry: date, delay_seconds: float = 0) -> None:
        """Something may trade in this expiry that could not before."""
        moment = work.rules.schedule(self._book.name).next_auction(work.now + delay_seconds)
        self._due[expiry] = min(moment, self._due.get(expiry, math.inf))

    def call(self, request: Request, command: CallAuction) -> None:
        if self._book.halted:
            raise self._halted()
        if len(self._calls) >= _MAX_CALLS:
            raise Rejected(Code.BUSY, None, f"{_MAX_CALLS} called auctions are waiting in {self._book.name}")
        expiries = [expiry for expiry in sorted(self._book.markets) if command.expiry in (None, expiry)]
        self._calls.append(_Call(request, expiries))

    def find(self, attempt: str) -> Auction | None:
        attempt = attempt.partition("/")[0]
        return next((auction for auction in self.running if auction.attempt == attempt), None)

    def stop_what_may_not_trade(self, work: UnitOfWork) -> None:
        for auction in self.running:
            if auction.state is State.OVER:
                continue
            if self._book.halted:
                auction.abandon(work, "the book was halted")
            elif work.now >= work.rules.closes_at(auction.expiry):
                auction.abandon(work, "the market has expired")

    def advance(self, work: UnitOfWork) -> None:
        for auction in self.running:
            auction.on_time(work)
        self._retire(work)
        called = self._advance_calls(work)
        for expiry, moment in list(self._due.items()):
            if self._book.halted or expiry not in self._book.markets:
                del self._due[expiry]
            elif expiry not in called and work.has_come(moment):
                del self._due[expiry]
                self._open(work, expiry, called=False)
        for expiry in self._caches.keys() - self._book.markets.keys():
            del self._caches[expiry]
        if any(auction.state is State.OVER for auction in self.running):
            work.wake_by(work.now)

    def _halted(self) -> Rejected:
        return Rejected(Code.HALTED, "book", f"{self._book.name} is halted; resume it first")

    def _retire(self, work: UnitOfWork) -> None:
        over = [auction for auction in self.running if auction.state is State.OVER]
        self.running = [auction for auction in self.running if auction.state is not State.OVER]
        for auction in over:
            for result in auction.results:
                self.last_result = result
                work.note("auction_closed", attempt=auction.attempt, result=result)
            if auction.needs_another or auction.expiry in self._blocked:
                self._blocked.discard(auction.expiry)
                self.want(work, auction.expiry)
            elif self._book.name == BASKETS:
                self.want(work, auction.expiry, _pause_after(work, auction))

    def _advance_calls(self, work: UnitOfWork) -> set[date]:
        """Returns the expiries that calls wait for. The schedule leaves those alone, so that they free up."""
        claimed: set[date] = set()
        for call in list(self._calls):
            if call.auctions is None and self._book.halted:
                self._calls.remove(call)
                work.answer(call.request, Rejection.of(self._halted()))
                continue
            if call.auctions is None:
                busy = claimed | {auction.expiry for auction in self.running}
                if busy.isdisjoint(call.expiries):
                    call.auctions = [a for due in call.expiries for a in self._open(work, due, called=True)]
            if call.auctions is not None and all(auction.state is State.OVER for auction in call.auctions):
                self._calls.remove(call)
                work.answer(call.request, _results(call.auctions))
            else:
                claimed.update(call.expiries)
        return claimed

    def _open(self, work: UnitOfWork, expiry: date, *, called: bool) -> list[Auction]:
        """Open an auction for each of the expiry's markets that has none running."""
        busy = {
            ticker for auction in self.running if auction.expiry == expiry for ticker in auction.underlyings
        }
        known = {} if called else self._caches.get(expiry, {})
        caches = self._caches[expiry] = {
            group: known.get(group) or AuctionCache() for group in self._groups(expiry)
        }
        opened = []
        for group, cache in caches.items():
            if busy.isdisjoint(group):
                partners = [ticker for ticker in group if ticker in self._books and ticker != self._book.name]
                opened.append(Auction(work, expiry, group, partners, self._attempts, cache, called=called))
            else:
                self._blocked.add(expiry)
        self.running += opened
        return opened

    def _groups(self, expiry: date) -> list[tuple[str, ...]]:
        orders = self._book.markets.get(expiry, {})
        if self._book.name != BASKETS:
            return [(self._book.name,)] if orders else []
        return sorted(set(connect(order.contract.underlyings for order in orders.values()).values()))


def _pause_after(work: UnitOfWork, auction: Auction) -> float:
    """Where chains never stand still, looking again at once would keep every new order waiting."""
    if work.rules.baskets.clearing != "continuous":
        return PARTNER_POLL_SECONDS
    return min(max(_PAUSE_RATIO * (work.now - auction.opened), PARTNER_POLL_SECONDS), _LONGEST_PAUSE_SECONDS)


def _results(auctions: list[Auction]) -> AuctionResults:
    results = [result for auction in auctions for result in auction.results]
    failures = [f"{' '.join(a.underlyings)} {a.expiry}: {a.failure}" for a in auctions if a.failure]
    return AuctionResults(results, failures)
