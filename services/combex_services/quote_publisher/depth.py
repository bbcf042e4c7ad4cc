"""Publishing depth, last trades and volume. They wait for no solver, so they stay fresh under load."""

import asyncio
import time
from collections.abc import Sequence
from datetime import UTC, date, datetime

from msgspec import Raw

from combex.book.state.book import Book
from combex.protocol.codec import encode
from combex.protocol.depth import MarketDepth, PackageDepth, SeriesDepth
from combex.protocol.endpoints import depth_subject
from combex_services.quote_publisher.levels import market_depth
from combex_services.quote_publisher.pace import (
    MAX_REST_SECONDS,
    MIN_REST_SECONDS,
    Budget,
    DueBooks,
    rest_seconds,
)
from combex_services.quote_publisher.replica import BookReplica
from combex_services.quote_publisher.solvers import MarketKey
from combex_services.quote_publisher.trades import TradeReader, Trades
from combex_services.runtime.pages import paginate
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.feeds import GATHER_SECONDS

_DAY_SECONDS = 86_400
_BURST_SECONDS = 0.05  # Of work: a hundred real chains that move together need not wait.
_USUAL_SHARE = 0.02  # Of one core. Past it, books go out in rounds, which cost less than one by one.
_STALE_SECONDS = 0.15  # Rounds then keep up with makers who requote five times a second.


class DepthPublisher:
    def __init__(self, runtime: Runtime, replica: BookReplica) -> None:
        self._runtime = runtime
        self._replica = replica
        self._trades = Trades()
        self.trades = TradeReader(runtime.store, self._trades, self._receive)
        self._due = DueBooks()
        self._budget = Budget(
            lambda: _USUAL_SHARE * replica.part(), _BURST_SECONDS, _STALE_SECONDS, MAX_REST_SECONDS
        )
        self._traded: dict[str, set[date]] = {}
        self._sent: dict[str, dict[date, tuple[int, bool]]] = {}
        self._answers: dict[MarketKey, list[bytes]] = {}
        self._sequence = 0

    def book_changed(self, book: Book) -> None:
        if self._replica.is_mine(book.name):
            self._due.mark(book.name)

    async def run(self) -> None:
        await self.trades.fills.catch_up(None)  # Until then, volumes would be too low.
        today = None
        while True:
            if today != (day := self._now().date()):
                today = day
                self._begin_day()
            for name in await self._due.take(_DAY_SECONDS - self._runtime.now() % _DAY_SECONDS):
                await self._publish_changes(name)
            if seconds := self._budget.delay():
                await asyncio.sleep(max(seconds, MIN_REST_SECONDS))

    async def page(self, name: str, expiry: date, number: int) -> bytes:
        """Later pages belong to the last first page, or a busy market could never be read whole."""
        if number and (pages := self._answers.get((name, expiry))):
            return pages[min(number, len(pages) - 1)]
        await asyncio.sleep(GATHER_SECONDS)  # The asker may have the report of a fill not yet on the feed.
        await asyncio.gather(self._replica.catch_up([name]), self.trades.fills.catch_up())
        self._answers.pop((name, expiry), None)
        if len(pages := self._pages(name, expiry)) > 1:
            self._answers[name, expiry] = pages
        return pages[min(number, len(pages) - 1)]

    def _receive(self, markets: set[MarketKey]) -> None:
        for name, expiry in markets:
            if self._replica.is_mine(name):
                self._traded.setdefault(name, set()).add(expiry)
                self._due.mark(name)

    def _begin_day(self) -> None:
        """Volumes start again, and markets that have expired are forgotten."""
        now, markets = self._runtime.now(), self._trades.markets
        for name, expiry in list(markets):
            if now >= self._runtime.rules.closes_at(expiry) + _DAY_SECONDS:
                del markets[name, expiry]
        self._traded = {}
        self._receive(set(markets))
        self._answers = {key: pages for key, pages in self._answers.items() if key[1] >= self._now().date()}

    async def _publish_changes(self, name: str) -> None:
        started = time.thread_time()
        changes = {depth_subject(name, day): self._pages(name, day) for day in self._take_changes(name)}
        if changes:
            self._budget.spend(cost := time.thread_time() - started)
            self._due.rest(name, rest_seconds(cost))
        for subject, pages in changes.items():
            for page in pages:
                await self._runtime.bus.send(subject, page)

    def _take_changes(self, name: str) -> set[date]:
        book, old = self._replica.books.get(name) or Book(name), self._sent.get(name, {})
        new = self._sent[name] = {day: (each, book.halted) for day, each in book.versions.items()}
        moved = {day for day in old.keys() | new if old.get(day) != new.get(day)}
        return moved | self._traded.pop(name, set())

    def _pages(self, name: str, expiry: date) -> list[bytes]:
        """Trades come apart from the book's events, so a clock numbers messages. It outlasts a restart."""
        book, now = self._replica.books.get(name) or Book(name), self._now()
        self._sequence = max(self._sequence + 1, int(now.timestamp() * 1e6))
        listed = market_depth(book, expiry, self._trades.markets.get((name, expiry), {}), now.date())
        parts = [_series_and_packages(*page) for page in paginate(listed)]
        head = (name, expiry, self._sequence, book.sequence, now, book.halted)
        return [
            encode(MarketDepth(*head, number, len(parts), *part))  # type: ignore[arg-type]
            for number, part in enumerate(parts)
        ]

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._runtime.now(), UTC)


def _series_and_packages(page: Sequence[SeriesDepth | PackageDepth], data: bytes) -> tuple[object, object]:
    """A page of series alone is not encoded again."""
    if packages := [each for each in page if isinstance(each, PackageDepth)]:
        return page[: -len(packages)], packages
    return Raw(data), packages
