"""Feeding an audit from JetStream, while the exchange goes on trading."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager

import msgspec

from combex.audit.discrepancy import Discrepancy, require
from combex.audit.journal import Audit
from combex.book.state.book import Corrupt
from combex.book.state.events import Entry
from combex.protocol.codec import decode
from combex.protocol.feeds import Execution, Records
from combex.transport.retry import Backoff
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.claim_check import ClaimLost
from combex_services.runtime.storage.fill_reader import saved_position
from combex_services.runtime.storage.journal import (
    SavedBook,
    list_books,
    load_base,
    load_snapshot,
    read_entry,
)
from combex_services.runtime.storage.store import Store, Stored

_TRIES = 3  # A trim that overtakes the audit is rare, and hardly happens thrice.
_LOAD_SECONDS = 60.0  # Far longer than a sound snapshot takes.
_LAG_POLLS = 100  # With the pause below, longer than a change of leader takes.
_POLL_SECONDS = 0.1  # A replica is seldom further behind.


async def inspect(store: Store, export: str | None = None) -> Audit:
    """Audit all that is stored now, or raise `Discrepancy`. A trim that overtakes it makes it start again."""
    tries = 0
    while True:
        bases, trimmed = await _saved(store, load_base), await _trimmed_fills(store)
        try:
            return await _inspect(store, bases, trimmed, export)
        except Discrepancy:
            tries += 1
            if tries == _TRIES or (await _saved(store, load_base), await _trimmed_fills(store)) == (
                bases,
                trimmed,
            ):
                raise


async def _trimmed_fills(store: Store) -> int:
    """How many messages are gone from the start of the feed."""
    first = await store.read(Stream.FILLS, names.FILLS, 0, most=1)
    return first[0].sequence - 1 if first else 0


async def _inspect(store: Store, bases: list[SavedBook], trimmed: int, export: str | None) -> Audit:
    # In this order, so that the journal reaches past every snapshot and every relayed fill.
    snapshots = [saved.snapshot for saved in await _saved(store, load_snapshot)]
    fills = _fills(store, await store.head(Stream.FILLS))
    head = await store.head(Stream.JOURNAL)
    audit = Audit([(base.position, base.snapshot) for base in bases], snapshots, export)
    if trimmed:
        summed_up = await saved_position(store, Bucket.LEDGER)
        require(trimmed <= summed_up, "the fills feed has lost records that the ledger's snapshot lacks")
        fills = await _resumed(audit, fills)
    async for position, entry in _entries(store, head, bases):
        audit.foresee(position, entry)
    async for position, entry in _entries(store, head, bases):
        audit.replay(position, entry)
        while audit.feed.expected and (fill := await anext(fills, None)):
            audit.feed.compare(fill)
    async for fill in fills:
        audit.feed.compare(fill)
    return audit


async def _resumed(audit: Audit, fills: AsyncIterator[Execution]) -> AsyncIterator[Execution]:
    """The fills from the first that both the feed and the journal still have."""
    while (first := await anext(fills, None)) and not audit.feed.resume_at(first):
        pass

    async def rest() -> AsyncIterator[Execution]:
        if first:
            yield first
        async for fill in fills:
            yield fill

    return rest()


async def _saved(store: Store, load: Callable[[Store, str], Awaitable[SavedBook | None]]) -> list[SavedBook]:
    found = []
    for book in await list_books(store):
        with _reading(f"the saved state of {book}"):
            try:
                async with asyncio.timeout(_LOAD_SECONDS):  # A keeper would wait for ever for a damaged one.
                    found.append(await load(store, book))
            except TimeoutError:
                raise ValueError("it is damaged, or NATS does not answer") from None
    return [saved for saved in found if saved is not None]


async def _entries(store: Store, head: int, bases: list[SavedBook]) -> AsyncIterator[tuple[int, Entry]]:
    cuts = {names.journal(base.snapshot.book): base.position for base in bases}
    async for stored in _messages(store, Stream.JOURNAL, names.journal(">"), head):
        if stored.sequence <= cuts.get(stored.subject, 0):
            continue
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
            await Backoff(_POLL_SECONDS).wait()
        for stored in run:
            after = stored.sequence
            if after <= head:
                yield stored


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except (msgspec.DecodeError, ValueError, zlib.error, Corrupt, ClaimLost) as error:
        raise Discrepancy(f"{place} can't be read: {error}") from None
