"""Publishing each market's quotes when it changes. Under load, changes in between are skipped."""

import time
import zlib
from datetime import UTC, date, datetime
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

import structlog

from combex.book.names import BASKETS
from combex.book.state import Book
from combex.market.contract import Contract
from combex.market.order import Market, Order, Side
from combex.wire.codec import encode
from combex.wire.endpoints import quotes_subject
from combex.wire.mailbox import Mailbox
from combex.wire.replies import MarketQuotes, SeriesQuote
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.view import View
from combex_services.runtime.pages import paginate
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver import SolverDown

MIN_INTERVAL_SECONDS = 0.1
REST_FACTOR = 9
"""A market rests this many times as long as its quotes took, so one busy market uses a tenth of a core."""
_MAX_REST_SECONDS = 5.0

log = structlog.get_logger()


class _Published(NamedTuple):
    version: tuple[int, bool] | None
    pages: list[bytes]
    rests_until: float


class Publisher:
    def __init__(self, runtime: Runtime, view: View, quoter: Quoter) -> None:
        self._runtime = runtime
        self._view = view
        self._quoter = quoter
        self._size = (1 / runtime.rules.lot).to_integral_value(ROUND_CEILING) * runtime.rules.lot
        self._published: dict[str, dict[date, _Published]] = {}
        self._changed: dict[str, Book] = {}
        self._bell: Mailbox[None] = Mailbox()

    def is_mine(self, ticker: str) -> bool:
        settings = self._runtime.settings
        return zlib.crc32(ticker.encode()) % settings.shards == settings.shard

    def book_changed(self, book: Book) -> None:
        if book.name not in self._changed and book.name != BASKETS and self.is_mine(book.name):
            self._changed[book.name] = book
            self._bell.wake()

    async def run(self) -> None:
        while True:
            await self._bell.take(MIN_INTERVAL_SECONDS / 2 if self._changed else None)
            for name in list(self._changed):
                await self._publish_changes(self._changed.pop(name))

    async def latest(self, underlying: str, expiry: date) -> list[bytes]:
        """The pages of a market's quotes, worked out now if the book has moved on."""
        book = self._view.books.get(underlying) or Book(underlying)
        published = self._published.get(underlying, {}).get(expiry)
        if published is not None and published.version == _version(book, expiry):
            return published.pages
        return await self._work_out(book, expiry)

    async def _publish_changes(self, book: Book) -> None:
        published = self._published.setdefault(book.name, {})
        for expiry in sorted(book.markets.keys() | published.keys()):
            last, version, started = published.get(expiry), _version(book, expiry), time.monotonic()
            if version == (last.version if last else None):
                continue
            if last is not None and started < last.rests_until:
                self._changed[book.name] = book
                continue
            pages = await self._work_out(book, expiry)
            for page in pages:
                await self._runtime.post.send(quotes_subject(book.name, expiry), page)
            now = time.monotonic()
            rest = min(_MAX_REST_SECONDS, max(MIN_INTERVAL_SECONDS, REST_FACTOR * (now - started)))
            published[expiry] = _Published(version, pages, now + rest)
            if version is None:
                del published[expiry]

    async def _work_out(self, book: Book, expiry: date) -> list[bytes]:
        sequence, moment = book.sequence, datetime.fromtimestamp(self._runtime.now(), UTC)
        listed = _best_listed(book.offers(expiry, immediate=False))
        contracts = sorted(listed, key=lambda contract: (contract.strike, contract.id))
        market = Market(expiry, (book.name,), tuple(self._view.offers(book.name, expiry)))
        implied = {}
        try:
            quotes = await self._quoter.quote(market, contracts, self._size) if market.orders else []
            implied = {quote.contract: (quote.bid, quote.ask) for quote in quotes}
        except SolverDown as error:
            log.error("quotes_failed", book=book.name, expiry=expiry, sequence=sequence, reason=str(error))
        series = [
            SeriesQuote(c, *implied.get(c, (None, None)), listed[c].get(Side.BUY), listed[c].get(Side.SELL))
            for c in contracts
        ]
        pages = [list(page) for page, _ in paginate(series)]
        return [
            encode(MarketQuotes(book.name, expiry, sequence, moment, number, len(pages), page))
            for number, page in enumerate(pages)
        ]


def _version(book: Book, expiry: date) -> tuple[int, bool] | None:
    return (book.versions[expiry], book.halted) if expiry in book.versions else None


def _best_listed(orders: list[Order]) -> dict[Contract, dict[Side, Decimal]]:
    best: dict[Contract, dict[Side, Decimal]] = {}
    for order in orders:
        sides = best.setdefault(order.contract, {})
        better = max if order.side is Side.BUY else min
        sides[order.side] = better(order.price, sides.get(order.side, order.price))
    return best
