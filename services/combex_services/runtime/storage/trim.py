"""Removing the oldest entries of the journal, and records of the feeds. Nothing else ever removes any.

All books are cut at one place in the stream. Each is first replayed to there and saved as its base, from
which keepers and the audit can start. Its last entry before the cut stays, since the fence needs one.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from msgspec import Struct

from combex.book.state.book import Book
from combex.book.state.snapshot import restore, take_snapshot
from combex.protocol.codec import decode
from combex.protocol.feeds import Records
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.claim_check import CLAIM_HEADER
from combex_services.runtime.storage.fill_reader import saved_position
from combex_services.runtime.storage.journal import load_base, read_entry, save_base
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.store import Store, Stored, retry_forever

HOLD_SECONDS = 1.0
"""How often a backup or an audit asks the keepers not to trim."""

Pause = Callable[[], Awaitable[None]]
"""Awaited before each change to what is stored."""


class _Timed(Struct):
    time: datetime


@dataclass
class _History:
    book: Book
    position: int
    entries: int = 0
    has_moved: bool = False
    claims: dict[int, str] = field(default_factory=dict)


async def _go_on() -> None:
    pass


async def trim(store: Store, before: datetime, pause: Pause = _go_on) -> int:
    """Remove the entries that are older than a time and that the feeds have. Returns how many."""
    histories = await _replay(store, before)
    for history in histories:
        if history.has_moved:
            await pause()
            await save_base(store, take_snapshot(history.book), history.position)
    archive = Objects(store, Bucket.ARCHIVE)
    for history in histories:
        if history.entries > 1:
            await _purge(store, Stream.JOURNAL, names.journal(history.book.name), history.position, pause)
        for position, claim in history.claims.items():
            if position < history.position:
                await pause()
                await retry_forever(partial(archive.delete, claim), "trim the archive")
    return sum(history.entries - 1 for history in histories)


async def trim_feed(store: Store, stream: Stream, before: datetime, pause: Pause = _go_on) -> None:
    """Remove old records, but no fill that the ledger's snapshot lacks.

    Each feed's last message stays, since it tells the relay where to go on.
    """
    cut = await _first_since(store, stream, before)
    if stream is Stream.FILLS:
        cut = min(cut, await saved_position(store, Bucket.LEDGER) + 1)
    for subject in await store.subjects(stream) if cut > 1 else ():
        if last := await store.last(stream, subject):
            await _purge(store, stream, subject, min(cut, last.sequence), pause)


async def _purge(store: Store, stream: Stream, subject: str, before: int, pause: Pause) -> None:
    if before > 1:
        await pause()
        await retry_forever(partial(store.purge, stream, subject, before), f"trim {stream}")


async def _first_since(store: Store, stream: Stream, moment: datetime) -> int:
    """Bisect for the first message that is not old. A replica that lags only makes the answer lower."""
    low, high = 0, await store.head(stream)
    while low < high:
        middle = (low + high) // 2
        found = await store.read(stream, ">", middle, most=1)
        if found and max(each.time for each in decode(found[0].data, Records[_Timed]).records) < moment:
            low = found[0].sequence
        else:
            high = middle
    return low + 1


async def _replay(store: Store, before: datetime) -> list[_History]:
    bookmark = await store.last(Stream.BOOKMARKS, names.RELAY_BOOKMARK)
    relayed = int(bookmark.data) if bookmark else 0
    histories: dict[str, _History] = {}
    position = 0
    while run := await store.read(Stream.JOURNAL, names.journal(">"), position):
        for stored in run:
            name = names.book_in(stored.subject)
            history = histories.get(name) or await _from_base(store, name)
            if stored.sequence > history.position and not (
                stored.sequence <= relayed and await _advance(store, history, stored, before)
            ):
                return list(histories.values())
            histories[name] = history
            history.entries += 1
            await asyncio.sleep(0)  # In a keeper, orders come first.
            if CLAIM_HEADER in stored.headers:
                history.claims[stored.sequence] = stored.headers[CLAIM_HEADER]
        position = run[-1].sequence
    return list(histories.values())


async def _from_base(store: Store, name: str) -> _History:
    base = await load_base(store, name)
    return _History(restore(base.snapshot), base.position) if base else _History(Book(name), 0)


async def _advance(store: Store, history: _History, stored: Stored, before: datetime) -> bool:
    entry = await read_entry(store, stored)
    if entry.time < before:
        history.book.replay(entry)
        history.position, history.has_moved = stored.sequence, True
    return entry.time < before
