"""Feeding an audit from JetStream, while the exchange goes on trading."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager

import msgspec

from combex.audit.discrepancy import Discrepancy, require
from combex.audit.journal import Audit
from combex.book.events import Entry
from combex.book.snapshot import Snapshot
from combex.book.state import Corrupt
from combex.wire.codec import decode
from combex.wire.feeds import Execution, Records
from combex_services.runtime import names
from combex_services.runtime.journal import list_books, load_snapshot, read_entry
from combex_services.runtime.names import Stream
from combex_services.runtime.parcels import ParcelLost
from combex_services.runtime.store import Store, Stored

_TRIES = 3
_LAG_POLLS = 100
_POLL_SECONDS = 0.1


async def inspect(store: Store, export: str | None = None) -> Audit:
    """Audit all that is stored now, or raise `Discrepancy`. A trim that overtakes it makes it start again."""
    tries = 0
    while True:
        firsts = await _first_entries(store)
        try:
            return await _inspect(store, firsts, export)
        except Discrepancy:
            tries += 1
            later = await _first_entries(store)
            trimmed = any(later.get(book, first).sequence != first.sequence for book, first in firsts.items())
            if tries == _TRIES or not trimmed:
                raise


async def _inspect(store: Store, firsts: dict[str, Stored], export: str | None) -> Audit:
    starts, snapshots = await _snapshots(store, firsts)
    # In this order, so that the journal reaches past every snapshot and every relayed fill.
    fills = _fills(store, await store.head(Stream.FILLS))
    head = await store.head(Stream.JOURNAL)
    audit = Audit(starts, snapshots, export)
    async for position, entry in _entries(store, head):
        audit.foresee(position, entry)
    audit.begin()
    async for position, entry in _entries(store, head):
        audit.replay(position, entry)
        while audit.feed.expected and (fill := await anext(fills, None)):
            audit.feed.compare(fill)
    async for fill in fills:
        audit.feed.compare(fill)
    return audit


async def _first_entries(store: Store) -> dict[str, Stored]:
    return {
        book: stored
        for book in await list_books(store)
        for stored in await store.read(Stream.JOURNAL, names.journal(book), 0, most=1)
    }


async def _snapshots(
    store: Store, firsts: dict[str, Stored]
) -> tuple[list[tuple[int, Snapshot]], list[Snapshot]]:
    """Those that trimmed books start from, and those that a whole history must arrive at."""
    starts, compared = [], []
    for book, first in firsts.items():
        with _reading(f"book {book}"):
            saved = await load_snapshot(store, book)
            whole = (await read_entry(store, first)).sequence == 1
        require(whole or saved, f"book {book}: its first events are gone, and it has no snapshot")
        if saved and whole:
            compared.append(saved.snapshot)
        elif saved:
            starts.append((saved.position, saved.snapshot))
    return starts, compared


async def _entries(store: Store, head: int) -> AsyncIterator[tuple[int, Entry]]:
    async for stored in _messages(store, Stream.JOURNAL, names.journal(">"), head):
        with _reading(f"journal entry {stored.sequence}"):
            entry = await read_entry(store, stored)
        require(stored.subject == names.journal(entry.book), f"journal entry {stored.sequence} is misfiled")
        yield stored.sequence, entry


async def _fills(store: Store, head: int) -> AsyncIterator[Execution]:
    async for stored in _messages(store, Stream.FILLS, names.FILLS, head):
        with _reading(f"message {stored.sequence} of the fills feed"):
            page = decode(stored.data, Records[Execution])
        for record in page.records:
            yield record


async def _messages(store: Store, stream: Stream, subject: str, head: int) -> AsyncIterator[Stored]:
    """A replica may lag behind the head for a moment, but not for good."""
    after = polls = 0
    while after < head:
        run = await store.read(stream, subject, after)
        polls = 0 if run else polls + 1
        require(polls < _LAG_POLLS, f"{stream} ends at message {after}, though {head} were stored")
        if not run:
            await asyncio.sleep(_POLL_SECONDS)
        for stored in run:
            after = stored.sequence
            if after <= head:
                yield stored


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except (msgspec.DecodeError, ValueError, zlib.error, Corrupt, ParcelLost) as error:
        raise Discrepancy(f"{place} can't be read: {error}") from None
