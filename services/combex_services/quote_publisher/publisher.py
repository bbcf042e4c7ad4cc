"""Publishing each market's quotes when it changes. Under load, changes in between are skipped."""

import asyncio
import math
import time
from contextlib import nullcontext, suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

import structlog

from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.protocol.codec import encode
from combex.protocol.endpoints import quotes_subject
from combex.protocol.replies import MarketQuotes
from combex_services.quote_publisher.baskets import BasketQuotes
from combex_services.quote_publisher.chain import ChainProgress, ChainQuoter
from combex_services.quote_publisher.pace import CORE_SHARE, MIN_REST_SECONDS, Budget, DueBooks, rest_seconds
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica, resting_orders
from combex_services.quote_publisher.series import Listed, best_listed, series_quotes
from combex_services.quote_publisher.solvers import MarketKey, Purpose
from combex_services.runtime.pages import paginate
from combex_services.runtime.service import Runtime

_PATIENCE_SECONDS = 2.0  # Several times what the largest chains take. Then listed prices stand in.
_ANSWER_SECONDS = 4.0  # A gateway waits 5.
_DAY_SECONDS = 86_400
_CLOCK_SECONDS = 1.0  # The longest that published quotes keep the discount of the day before.
_BURST_SECONDS = 1.0  # Of solving: a quiet market, or a move in thirty real chains, need not wait.
_STALE_SECONDS = 15.0  # Longer than one publisher takes to go round thirty real chains on a busy machine.
_MARKETS_AT_ONCE = 4  # A large one does not hold up the rest, and none is read long before it is solved.

log = structlog.get_logger()

_Version = tuple[int, bool, int, int] | None
"""All that a market's quotes depend on. None while it has no orders."""


class _Reading(NamedTuple):
    """A market at one moment."""

    market: MarketKey
    version: _Version
    sequence: int
    time: datetime
    halted: bool
    listed: Listed
    needs_solver: bool


class _Quotation(NamedTuple):
    version: _Version
    sequence: int
    pages: list[bytes]
    implied: int
    cost_seconds: float
    retry_at: float


class _Published(NamedTuple):
    pages: list[bytes]
    rests_until: float


class Publisher:
    """Markets are solved in tasks of their own. The loop that sends their quotes never waits for a solver."""

    def __init__(
        self, runtime: Runtime, replica: BookReplica, quoter: Quoter, tasks: asyncio.TaskGroup
    ) -> None:
        self.baskets = BasketQuotes(replica, quoter, self._mark)
        self._runtime = runtime
        self._replica = replica
        self._quoter = quoter
        self._chains = ChainQuoter(quoter)
        self._tasks = tasks
        self._solving: dict[tuple[MarketKey, Purpose], asyncio.Task[None]] = {}
        self._first_places, self._places = (asyncio.Semaphore(_MARKETS_AT_ONCE) for _ in range(2))
        self._budget = Budget(lambda: CORE_SHARE * replica.part(), _BURST_SECONDS, _STALE_SECONDS)
        self._quotations: dict[str, dict[date, _Quotation]] = {}
        self._published: dict[str, dict[date, _Published]] = {}
        self._due = DueBooks()
        self._basket_sequence = 0

    def book_changed(self, book: Book) -> None:
        if self._replica.is_mine(BASKETS):
            self.baskets.wake()
        if self._replica.is_mine(book.name):
            self._mark(book)

    async def run(self) -> None:
        while True:
            for name in await self._due.take():
                self._due.rest(name, MIN_REST_SECONDS / 2)
                await self._publish_changes(self._replica.books[name])

    async def watch_discount(self) -> None:
        """Each day has its own, so quotes change at midnight though no order does."""
        day = self._discount_day()
        while True:
            await asyncio.sleep(_CLOCK_SECONDS)
            if day != (today := self._discount_day()):
                day = today
                self.baskets.solve_all_again()
                for book in self._replica.books.values():
                    self.book_changed(book)

    def stop_solving(self) -> None:
        for task in self._solving.values():
            task.cancel()

    async def latest(self, name: str, expiry: date) -> list[bytes]:
        """The pages of a market's quotes, worked out now if the book has moved on."""
        book = self._replica.books.get(name) or Book(name)
        asked_at, day = book.sequence, self._discount_day()

        def current() -> _Quotation | None:
            known = self._quotations.get(name, {}).get(expiry)
            is_later = known and name != BASKETS and known.sequence >= asked_at
            is_later = is_later and known and (known.version is None or known.version[-1] >= day)
            return known if known and (is_later or known.version == self._version(book, expiry)) else None

        with suppress(TimeoutError):
            async with asyncio.timeout(_ANSWER_SECONDS):
                while not current() and _needs_solver(book, expiry):
                    await asyncio.wait([self._start_solving(book, expiry, Purpose.REQUEST)])
        if quotation := current():
            return quotation.pages
        reading = self._read(book, expiry)
        quotation = self._quotation(reading, ChainProgress(retry_at=0 if reading.needs_solver else math.inf))
        if reading.version is not None:
            self._keep(book, expiry, quotation)
        return quotation.pages

    def _mark(self, book: Book) -> None:
        self._due.mark(book.name)

    async def _publish_changes(self, book: Book) -> None:
        published = self._published.setdefault(book.name, {})
        quotations = self._quotations.setdefault(book.name, {})
        for expiry in sorted(book.markets.keys() | published.keys() | quotations.keys()):
            last, known = published.get(expiry), quotations.get(expiry)
            is_stale = known is None or known.version != self._version(book, expiry)
            is_unsent = known is not None and (last is None or last.pages is not known.pages)
            retry_at = math.inf if known is None else known.retry_at
            if not is_stale and not is_unsent and retry_at == math.inf:
                continue
            if last and time.monotonic() < last.rests_until:
                self._due.mark(book.name, last.rests_until)
            elif is_stale and not _needs_solver(book, expiry):
                quotations[expiry] = self._quotation(self._read(book, expiry), ChainProgress())
                await self._send(book.name, expiry)
            elif is_unsent:
                await self._send(book.name, expiry)
                self._mark(book)
            elif is_stale or retry_at <= time.monotonic():
                self._start_solving(book, expiry, Purpose.PUBLISHING)
            else:
                self._due.mark(book.name, retry_at)

    async def _send(self, name: str, expiry: date) -> None:
        quotation = self._quotations[name][expiry]
        rest = rest_seconds(quotation.cost_seconds)
        self._published[name][expiry] = _Published(quotation.pages, time.monotonic() + rest)
        if quotation.version is None:
            del self._published[name][expiry], self._quotations[name][expiry]
            self._chains.forget((name, expiry))
        for page in quotation.pages:
            await self._runtime.bus.send(quotes_subject(name, expiry), page)
        log.info("quotes_published", book=name, expiry=expiry, sequence=quotation.sequence)

    def _start_solving(self, book: Book, expiry: date, purpose: Purpose) -> asyncio.Task[None]:
        key = ((book.name, expiry), purpose)
        if key not in self._solving:
            self._solving[key] = self._tasks.create_task(self._solve(book, expiry, purpose))
        return self._solving[key]

    async def _solve(self, book: Book, expiry: date, purpose: Purpose) -> None:
        """Only renewals are on the budget, so that every market has its quotes soon after the open."""
        market, since = (book.name, expiry), time.monotonic()
        renews = purpose is Purpose.PUBLISHING and expiry in self._published.get(book.name, ())
        queues = purpose is Purpose.PUBLISHING and not self._quoter.solvers.is_quarantined(market)
        try:
            async with (self._places if renews else self._first_places) if queues else nullcontext():
                if queues and renews:
                    await self._budget.wait(since)
                if _needs_solver(book, expiry):
                    cost_seconds = await self._solve_now(book, expiry, purpose)
                    if renews:
                        self._budget.spend(cost_seconds)
        finally:
            del self._solving[market, purpose]
            self._mark(book)

    async def _solve_now(self, book: Book, expiry: date, purpose: Purpose) -> float:
        reading, progress = self._read(book, expiry), ChainProgress(retry_at=0)
        market = self._replica.chain(book.name, expiry)

        def keep() -> None:
            self._keep(book, expiry, self._quotation(reading, progress))

        seconds = _PATIENCE_SECONDS if purpose is Purpose.PUBLISHING else _ANSWER_SECONDS
        impatience = asyncio.get_running_loop().call_later(seconds, keep)
        try:
            await self._chains.quote(market, list(reading.listed), purpose, progress)
        finally:
            impatience.cancel()
        keep()
        return progress.cost_seconds

    def _keep(self, book: Book, expiry: date, new: _Quotation) -> None:
        """Solves may end out of order, and a retry may do worse than the last try. The better one stays."""
        quotations = self._quotations.setdefault(book.name, {})
        old = quotations.get(expiry)
        if old and old.version == new.version and old.implied >= new.implied:
            quotations[expiry] = old._replace(retry_at=max(old.retry_at, new.retry_at))
        elif expiry in book.versions and (old is None or new.sequence >= old.sequence):
            quotations[expiry] = new
        self._mark(book)  # Whoever has seen this state must hear of the next, however brief this one was.

    def _version(self, book: Book, expiry: date) -> _Version:
        if expiry not in book.versions:
            return None
        return (
            book.versions[expiry],
            book.halted,
            self.baskets.revision(expiry) if book.name == BASKETS else 0,
            self._discount_day(),
        )

    def _discount_day(self) -> int:
        rules = self._runtime.rules
        return int(self._runtime.now() // _DAY_SECONDS) if rules.rate and rules.as_of is None else 0

    def _read(self, book: Book, expiry: date) -> _Reading:
        return _Reading(
            (book.name, expiry),
            self._version(book, expiry),
            self._sequence(book),
            datetime.fromtimestamp(self._runtime.now(), UTC),
            book.halted,
            best_listed(resting_orders(book, expiry)),
            _needs_solver(book, expiry),
        )

    def _quotation(self, reading: _Reading, progress: ChainProgress) -> _Quotation:
        name, expiry = reading.market
        implied = self.baskets.known(expiry) if name == BASKETS and not reading.halted else progress.quotes
        series = series_quotes(reading.listed, implied, self._runtime.rules, fall_back=reading.needs_solver)
        parts = [list(page) for page, _ in paginate(series)]
        head = (name, expiry, reading.sequence, reading.time, self._quoter.unit, reading.halted)
        pages = [encode(MarketQuotes(*head, number, len(parts), part)) for number, part in enumerate(parts)]
        return _Quotation(
            reading.version, reading.sequence, pages, len(implied), progress.cost_seconds, progress.retry_at
        )

    def _sequence(self, book: Book) -> int:
        """Baskets' quotes also move with other books, so a clock numbers them. It outlasts a restart too."""
        if book.name != BASKETS:
            return book.sequence
        self._basket_sequence = max(self._basket_sequence + 1, int(self._runtime.now() * 1000))
        return self._basket_sequence


def _needs_solver(book: Book, expiry: date) -> bool:
    """`BasketQuotes` solves baskets in its own time."""
    return book.name != BASKETS and not book.halted and expiry in book.markets
