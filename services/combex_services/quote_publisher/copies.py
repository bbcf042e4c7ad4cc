"""Copies of some books, kept up with their journals. Other books' entries never reach this process."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from functools import partial

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from combex.book.state.book import Book, Corrupt
from combex.transport.mailbox import Mailbox
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.claim_check import ClaimLost
from combex_services.runtime.storage.journal import Journal, entries, read_entry
from combex_services.runtime.storage.store import OUTAGES, Store, Stored, retry_forever

_MAX_WAITING_BYTES = 32 * 1024 * 1024  # Bounds a slow reader's memory. It then reads from storage.
_LAG_SECONDS = 0.02  # A replica of the stream is seldom further behind its leader.

_Mark = tuple[int, int]
"""How many of a book's entries are stored, and how many entries have ever been trimmed."""


class BookCopies:
    """Live messages are a short cut. What they miss is read from storage."""

    def __init__(self, store: Store) -> None:
        self.books: dict[str, Book] = {}
        self.changed: Callable[[Book], None] = lambda book: None
        """Called when a book's markets or its halt have changed."""
        self.heard: Callable[[str, int], None] = lambda name, position: None
        self._store = store
        self._positions: dict[str, int] = {}
        self._announced: dict[str, tuple[dict[date, int], bool]] = {}
        self._checked: dict[str, _Mark] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._live: Mailbox[Stored] = Mailbox()
        self._waiting_bytes = 0
        self._arrived = asyncio.Event()
        self._reading = asyncio.Lock()
        self._hears_all = False

    async def hear_all(self) -> None:
        """For one who wants every book, so that a new one is seen at once."""
        self._hears_all = True
        await self._store.connection.listen(names.live(names.journal(">")), self._receive)

    async def follow(self) -> None:
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            async with self._reading:
                await self._take_live()

    async def catch_up(self, books: Iterable[str]) -> None:
        """Have these books, where they exist, with all that is stored of them now."""
        asked = list(books)
        lasts = await asyncio.gather(*(self._store.last(Stream.JOURNAL, names.journal(b)) for b in asked))
        # A large book must get loaded, even if this asker gives up.
        await asyncio.shield(
            self._reach_all({b: last.sequence for b, last in zip(asked, lasts, strict=True) if last})
        )

    async def catch_up_all(self, is_wanted: Callable[[str], bool]) -> None:
        """The same for any number of books. One whose entries all came live costs no request."""
        ask = partial(self._store.jetstream.stream_info, Stream.JOURNAL, subjects_filter=">")
        state = (await retry_forever(ask, "list the books")).state
        trimmed = state.last_seq - state.messages
        marks = {names.book_in(subject): (n, trimmed) for subject, n in (state.subjects or {}).items()}
        due = {name: m for name, m in marks.items() if is_wanted(name) and not self._has(name, m)}
        await self.catch_up(due)
        self._checked |= {name: mark for name, mark in due.items() if name in self.books}

    async def drop(self, name: str) -> None:
        async with self._reading:
            del self.books[name], self._positions[name], self._announced[name]
            self._checked.pop(name, None)
            with suppress(*OUTAGES):
                await self._subscriptions.pop(name).unsubscribe()

    def _has(self, name: str, mark: _Mark) -> bool:
        count, trimmed = self._checked.get(name, (0, -1))
        return count >= mark[0] and trimmed == mark[1]

    def _advance(self, book: Book, position: int) -> None:
        self._positions[book.name] = position
        if self._announced.get(book.name) != (book.versions, book.halted):
            self._announced[book.name] = dict(book.versions), book.halted
            self.changed(book)

    async def _receive(self, message: Msg) -> None:
        self._waiting_bytes += len(message.data)
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            self._live.take_now()
            self._waiting_bytes = len(message.data)
        headers = message.headers or {}
        self._live.put(Stored(int(headers["Nats-Sequence"]), headers["Nats-Subject"], headers, message.data))
        self._arrived.set()

    async def _take_live(self) -> None:
        self._waiting_bytes = 0
        for stored in self._live.take_now():
            name = names.book_in(stored.subject)
            self.heard(name, stored.sequence)
            if name in self.books and stored.sequence > self._positions[name]:
                with suppress(ClaimLost):
                    entry, book = await read_entry(self._store, stored), self.books[name]
                    if entry.sequence == book.sequence + 1:
                        book.replay(entry)
                        self._advance(book, stored.sequence)
                        if mark := self._checked.get(name):
                            self._checked[name] = mark[0] + 1, mark[1]
            if name in self.books or self._hears_all:
                await self._reach(name, stored.sequence)

    async def _reach_all(self, positions: dict[str, int]) -> None:
        async with self._reading:
            await self._take_live()
            for name, position in positions.items():
                await self._reach(name, position)

    async def _reach(self, name: str, position: int) -> None:
        if name not in self.books:
            await self._load(name)
        book = self.books[name]
        while (before := self._positions[name]) < position:
            try:
                async for reached, entry in entries(self._store, name, before):
                    book.replay(entry)
                    self._advance(book, reached)
            except (Corrupt, ClaimLost):  # A trim has overtaken this copy.
                await self._load(name)
            if self._positions[name] == before:
                await asyncio.sleep(_LAG_SECONDS)

    async def _load(self, name: str) -> None:
        if not self._hears_all and name not in self._subscriptions:
            listen = partial(self._store.connection.listen, names.live(names.journal(name)), self._receive)
            self._subscriptions[name] = await retry_forever(listen, "follow a book")
        journal = await Journal.load(self._store, name)
        book = self.books.setdefault(name, journal.book)
        vars(book).update(vars(journal.book))  # Solves that are under way hold on to the old object.
        self._advance(book, journal.position)
