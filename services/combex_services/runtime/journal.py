"""A book's journal and snapshot in JetStream."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from typing import TypeVar

from msgspec import Struct, ValidationError

from combex.book.events import FORMAT, Entry
from combex.book.snapshot import Snapshot, restore
from combex.book.state import Book, Corrupt
from combex.wire.codec import decode, encode_internal
from combex.wire.endpoints import token
from combex_services.runtime import names
from combex_services.runtime.fence import FencedLog
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.parcels import unwrap, wrap
from combex_services.runtime.store import Store, Stored, persist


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
    data = await store.get_object(Bucket.ARCHIVE, _snapshot_name(book))
    return None if data is None else _read(zlib.decompress(data), SavedBook, f"the snapshot of {book}")


async def save_snapshot(store: Store, snapshot: Snapshot, position: int) -> None:
    data = await asyncio.to_thread(zlib.compress, encode_internal(SavedBook(FORMAT, position, snapshot)), 1)
    await store.put_object(Bucket.ARCHIVE, _snapshot_name(snapshot.book), data)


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
        journal = cls(store, restore(saved.snapshot), saved.position) if saved else cls(store, Book(name), 0)
        async for position, entry in entries(store, name, journal.position):
            journal.book.replay(entry)
            journal._log.position = position
            journal.entries_since_saved += 1
        return journal

    @property
    def position(self) -> int:
        return self._log.position

    async def append(self, entry: Entry) -> None:
        """Raises `Fenced` or `StorageFull`, after which the book in memory is no longer the journal's."""
        data = encode_internal(entry)
        payload, headers = await persist(
            lambda: wrap(self._store, Bucket.ARCHIVE, data), "store a large entry"
        )
        await self._log.append(payload, headers)
        self.entries_since_saved += 1

    async def has_other_writer(self) -> bool:
        return bool(await self._store.read(Stream.JOURNAL, self._subject, self.position, most=1))


def _snapshot_name(book: str) -> str:
    return f"snapshot/{token(book)}"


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
