"""A book's journal and snapshot in JetStream."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from typing import TypeVar

from msgspec import Struct, ValidationError

from combex.book.state.book import Book, Corrupt
from combex.book.state.events import FORMAT, Entry, Quoted
from combex.book.state.snapshot import Snapshot, restore
from combex.protocol.codec import decode, encode_internal
from combex.protocol.endpoints import token
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.claim_check import ClaimLost, unwrap, wrap
from combex_services.runtime.storage.fence import FencedLog
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.store import Store, Stored, retry_forever

BASES = "base/"
_QUOTES_AN_ENTRY = 100  # Replaying so many requotes takes about as long as reading one more entry.


class SavedBook(Struct, frozen=True):
    """A snapshot, and the journal's stream sequence number of the last entry in it."""

    format: int
    position: int
    snapshot: Snapshot


class _Versioned(Struct):
    format: int


Record = TypeVar("Record", Entry, SavedBook)


async def list_books(store: Store) -> list[str]:
    return sorted(names.book_in(subject) for subject in await store.subjects(Stream.JOURNAL))


async def read_entry(store: Store, stored: Stored) -> Entry:
    data = await unwrap(store, Bucket.ARCHIVE, stored.data, stored.headers)
    return _read(data, Entry, f"journal entry {stored.sequence}")


async def entries(store: Store, book: str, after: int) -> AsyncIterator[tuple[int, Entry]]:
    """A book's entries with their positions, up to the end as some replica has it."""
    while run := await store.read(Stream.JOURNAL, names.journal(book), after):
        for stored in run:
            yield stored.sequence, await read_entry(store, stored)
            await asyncio.sleep(0)  # A long replay must not hold up leases and other books.
        after = run[-1].sequence


async def load_snapshot(store: Store, book: str) -> SavedBook | None:
    return await _load(store, f"snapshot/{token(book)}")


async def save_snapshot(store: Store, snapshot: Snapshot, position: int) -> None:
    await store.put_object(
        Bucket.ARCHIVE, f"snapshot/{token(snapshot.book)}", await _pack(snapshot, position)
    )


async def load_base(store: Store, book: str) -> SavedBook | None:
    """The book where its journal was last trimmed. Unlike a snapshot, it never gives way to an older one."""
    return await _load(store, f"{BASES}{token(book)}")


async def save_base(store: Store, snapshot: Snapshot, position: int) -> None:
    name, data = f"{BASES}{token(snapshot.book)}", await _pack(snapshot, position)
    await retry_forever(
        lambda: Objects(store, Bucket.ARCHIVE).put(name, data, version=position), f"save {name}"
    )


class Journal:
    """A book as its journal has it, and the means to write what comes next."""

    def __init__(self, store: Store, book: Book, position: int) -> None:
        self.book = book
        self.saved_sequence = book.sequence
        self.entries_since_saved = 0
        self._store = store
        self._subject = names.journal(book.name)
        self._log = FencedLog(store, Stream.JOURNAL, self._subject, position)

    @classmethod
    async def load(cls, store: Store, name: str) -> "Journal":
        saved = await load_snapshot(store, name)
        while True:
            try:
                return await cls._replay(store, name, saved)
            except (Corrupt, ClaimLost):  # A gap is no damage if a trim made it.
                base = await load_base(store, name)
                if base is None or (saved is not None and saved.position >= base.position):
                    raise
                saved = base

    @classmethod
    async def _replay(cls, store: Store, name: str, saved: SavedBook | None) -> "Journal":
        journal = cls(store, restore(saved.snapshot), saved.position) if saved else cls(store, Book(name), 0)
        last = await store.last(Stream.JOURNAL, journal._subject)
        while last is not None and journal.position < last.sequence:  # A replica may lag behind the leader.
            async for position, entry in entries(store, name, journal.position):
                journal.book.replay(entry)
                journal._log.position = position
                journal.entries_since_saved += _weight(entry)
        return journal

    @property
    def position(self) -> int:
        return self._log.position

    @property
    def next_write_id(self) -> str:
        return self._log.next_write_id

    async def append(self, entry: Entry) -> None:
        """Raises `Fenced` or `StorageFull`, after which the book in memory is no longer the journal's."""
        data = encode_internal(entry)
        payload, headers = await retry_forever(
            lambda: wrap(self._store, Bucket.ARCHIVE, data), "store a large entry"
        )
        await self._log.append(payload, headers)
        self.entries_since_saved += _weight(entry)

    async def has_other_writer(self) -> bool:
        return bool(await self._store.read(Stream.JOURNAL, self._subject, self.position, most=1))


def _weight(entry: Entry) -> int:
    requotes = sum(len(event.changes) for event in entry.events if isinstance(event, Quoted))
    return 1 + requotes // _QUOTES_AN_ENTRY


async def _pack(snapshot: Snapshot, position: int) -> bytes:
    return await asyncio.to_thread(zlib.compress, encode_internal(SavedBook(FORMAT, position, snapshot)), 1)


async def _load(store: Store, name: str) -> SavedBook | None:
    data = await store.get_object(Bucket.ARCHIVE, name)
    return None if data is None else _read(zlib.decompress(data), SavedBook, name)


def _read(data: bytes, kind: type[Record], what: str) -> Record:
    try:
        record = decode(data, kind)
        written_in = record.format
    except ValidationError:
        written_in = decode(data, _Versioned).format
        if written_in == FORMAT:
            raise
    if written_in != FORMAT:
        raise Corrupt(f"{what} is in format {written_in}, and this release reads {FORMAT}; upgrade combex")
    return record
