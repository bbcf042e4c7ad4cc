"""Publishing each market's quotes when it changes. Under load, changes in between are skipped."""

import time
import zlib
from datetime import UTC, date, datetime
from typing import NamedTuple

import structlog

from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market
from combex.protocol.codec import encode
from combex.protocol.endpoints import quotes_subject
from combex.protocol.replies import MarketQuotes
from combex.transport.mailbox import Mailbox
from combex_services.quote_publisher.baskets import BasketQuotes
from combex_services.quote_publisher.pace import MIN_REST_SECONDS, rest_seconds
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.quote_publisher.series import best_listed, series_quotes
from combex_services.runtime.pages import paginate
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.process import SolverDown

_MAX_REST_SECONDS = 5.0  # Bounds how stale a large market's quotes get.

log = structlog.get_logger()

_Version = tuple[int, bool, int] | None
"""All that a market's quotes depend on. None while it has no orders."""


class _Quotation(NamedTuple):
    version: _Version
    sequence: int
    pages: list[bytes]
    cost_seconds: float


class _Published(NamedTuple):
    quotation: _Quotation
    rests_until: float


class Publisher:
    def __init__(self, runtime: Runtime, replica: BookReplica, quoter: Quoter) -> None:
        self.baskets = BasketQuotes(replica, quoter, self._mark)
        self._runtime = runtime
        self._replica = replica
        self._quoter = quoter
        self._quotations: dict[str, dict[date, _Quotation]] = {}
        self._published: dict[str, dict[date, _Published]] = {}
        self._changed: dict[str, Book] = {}
        self._wakeup: Mailbox[None] = Mailbox()
        self._basket_sequence = 0

    def is_mine(self, book: str) -> bool:
        settings = self._runtime.settings
        return zlib.crc32(book.encode()) % settings.shards == settings.shard

    def book_changed(self, book: Book) -> None:
        if self.is_mine(BASKETS):
            self.baskets.wake()
        if self.is_mine(book.name):
            self._mark(book)

    async def run(self) -> None:
        while True:
            await self._wakeup.take(MIN_REST_SECONDS / 2 if self._changed else None)
            for name in list(self._changed):
                await self._publish_changes(self._changed.pop(name))

    async def latest(self, name: str, expiry: date) -> list[bytes]:
        """The pages of a market's quotes, worked out now if the book has moved on."""
        book = self._replica.books.get(name)
        quotation = await self._quotation(book or Book(name), expiry)
        if book is not None:
            self._mark(book)  # Whoever has seen this state must hear of the next, however brief this one was.
        return quotation.pages

    def _mark(self, book: Book) -> None:
        if book.name not in self._changed:
            self._changed[book.name] = book
            self._wakeup.wake()

    async def _publish_changes(self, book: Book) -> None:
        published = self._published.setdefault(book.name, {})
        quotations = self._quotations.setdefault(book.name, {})
        for expiry in sorted(book.markets.keys() | published.keys() | quotations.keys()):
            last = published.get(expiry)
            if (
                last
                and last.quotation is quotations.get(expiry)
                and last.quotation.version == self._version(book, expiry)
            ):
                continue
            if last and time.monotonic() < last.rests_until:
                self._changed[book.name] = book
                continue
            quotation = await self._quotation(book, expiry)
            for page in quotation.pages:
                await self._runtime.bus.send(quotes_subject(book.name, expiry), page)
            log.info("quotes_published", book=book.name, expiry=expiry, sequence=quotation.sequence)
            rest = rest_seconds(quotation.cost_seconds, _MAX_REST_SECONDS)
            published[expiry] = _Published(quotation, time.monotonic() + rest)
            if quotation.version is None:
                del published[expiry]
                quotations.pop(expiry, None)

    def _version(self, book: Book, expiry: date) -> _Version:
        if expiry not in book.versions:
            return None
        return (
            book.versions[expiry],
            book.halted,
            self.baskets.revision(expiry) if book.name == BASKETS else 0,
        )

    async def _quotation(self, book: Book, expiry: date) -> _Quotation:
        version, started = self._version(book, expiry), time.monotonic()
        quotation = self._quotations.get(book.name, {}).get(expiry)
        if quotation is None or quotation.version != version:
            sequence = self._sequence(book)
            pages = await self._work_out(book, expiry, sequence)
            quotation = _Quotation(version, sequence, pages, time.monotonic() - started)
            if version is not None:
                self._quotations.setdefault(book.name, {})[expiry] = quotation
        return quotation

    async def _work_out(self, book: Book, expiry: date, sequence: int) -> list[bytes]:
        moment, size, halted = (
            datetime.fromtimestamp(self._runtime.now(), UTC),
            self._quoter.unit,
            book.halted,
        )
        listed = best_listed(book.auction_orders(expiry, immediate=False))
        series = series_quotes(listed, await self._implied(book, expiry, list(listed)))
        pages = [list(page) for page, _ in paginate(series)]
        return [
            encode(MarketQuotes(book.name, expiry, sequence, moment, size, halted, number, len(pages), page))
            for number, page in enumerate(pages)
        ]

    def _sequence(self, book: Book) -> int:
        """Baskets' quotes also move with other books, so a clock numbers them. It outlasts a restart too."""
        if book.name != BASKETS:
            return book.sequence
        self._basket_sequence = max(self._basket_sequence + 1, int(self._runtime.now() * 1000))
        return self._basket_sequence

    async def _implied(self, book: Book, expiry: date, contracts: list[Contract]) -> list[Quote]:
        if book.halted or not contracts:
            return []
        if book.name == BASKETS:
            return self.baskets.known(expiry)
        market = Market(expiry, (book.name,), tuple(self._replica.auction_orders(book.name, expiry)))
        try:
            return await self._quoter.quote(market, contracts, self._quoter.unit)
        except SolverDown as error:
            log.error("quotes_failed", book=book.name, expiry=expiry, reason=str(error))
            return []
