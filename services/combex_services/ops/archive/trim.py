"""Removing the journal's oldest entries. Nothing else ever removes any.

All books are cut at one place in the stream. Each is first replayed to there and saved as its base, from
which keepers and the audit can start. Its last entry before the cut stays, since the fence needs one.
"""

from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from combex.book.state.book import Book
from combex.book.state.snapshot import restore, take_snapshot
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.claim_check import CLAIM_HEADER
from combex_services.runtime.storage.journal import load_base, read_entry, save_base
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.store import Store, Stored, retry_forever


@dataclass
class _History:
    book: Book
    position: int
    entries: int = 0
    claims: dict[int, str] = field(default_factory=dict)


async def trim(store: Store, before: datetime) -> int:
    """Remove the entries that are older than a time and that the feeds have. Returns how many."""
    histories = await _replay(store, before)
    for history in histories:
        await save_base(store, take_snapshot(history.book), history.position)
    archive = Objects(store, Bucket.ARCHIVE)
    for history in histories:
        subject = names.journal(history.book.name)
        await retry_forever(
            partial(store.purge, Stream.JOURNAL, subject, history.position), "trim the journal"
        )
        for position, claim in history.claims.items():
            if position < history.position:
                await retry_forever(partial(archive.delete, claim), "trim the archive")
    return sum(history.entries - 1 for history in histories)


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
        history.position = stored.sequence
    return entry.time < before
