"""Writes reports, fills and the tape from the journal: each record once, whoever crashes when.

Every message of a feed says how far into the journal it reaches, and is written behind a fence. So a relay
may start from any earlier point, and two may even run at once.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing, suppress

import structlog
from msgspec import Raw

from combex.wire.codec import encode
from combex.wire.feeds import FORMAT, Records
from combex_services.keeper.records import Unnumbered, records_of
from combex_services.runtime import metrics, names
from combex_services.runtime.feeds import LATEST_HEADER, ORIGIN_HEADER, stream_of
from combex_services.runtime.fence import Fenced, FencedLog
from combex_services.runtime.journal import read_entry
from combex_services.runtime.names import Stream
from combex_services.runtime.pages import paginate
from combex_services.runtime.store import OUTAGES, StorageFull, Store, Stored

Origin = tuple[int, int]
"""A journal entry's position in its stream, and a record's number among those that the entry gives."""

_BOOKMARK_SECONDS = 2.0
_RETRY_SECONDS = 1.0

log = structlog.get_logger()


class Relay:
    def __init__(self, store: Store, now: Callable[[], float]) -> None:
        self._store = store
        self._now = now
        self._feeds: dict[str, _Feed] = {}
        self._behind_since: float | None = None

    async def run(self) -> None:
        metrics.RELAY_LAG.set_function(lambda: self._now() - self._behind_since if self._behind_since else 0)
        try:
            while True:
                await self._relay_until_fault()
                self._feeds.clear()
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self._behind_since = None

    async def _relay_until_fault(self) -> None:
        try:
            await self._relay()
        except* (Fenced, StorageFull) as errors:
            log.warning("relay_restarts", error=repr(errors.exceptions[0]))
        except* Exception:
            log.exception("relay_failed")
            metrics.KEEPER_NOTICES.labels("relay_failed").inc()

    async def _relay(self) -> None:
        bookmark = await self._store.last(Stream.BOOKMARKS, names.RELAY_BOOKMARK)
        position = marked = int(bookmark.data) if bookmark else 0
        marked_at = time.monotonic()
        async with aclosing(self._store.follow(Stream.JOURNAL, names.journal(">"), position)) as runs:
            async for run in runs:
                await self.write(run)
                position = run[-1].sequence if run else position
                if position != marked and time.monotonic() - marked_at >= _BOOKMARK_SECONDS:
                    with suppress(*OUTAGES):
                        await self._store.overwrite(names.RELAY_BOOKMARK, str(position).encode())
                        marked = position
                    marked_at = time.monotonic()

    async def write(self, run: list[Stored]) -> None:
        by_subject: dict[str, list[tuple[Origin, Unnumbered]]] = {}
        for stored in run:
            entry = await read_entry(self._store, stored)
            self._behind_since = self._behind_since or entry.time.timestamp()
            for number, (subject, record) in enumerate(records_of(entry)):
                by_subject.setdefault(subject, []).append(((stored.sequence, number), record))
        async with asyncio.TaskGroup() as group:
            for subject, records in by_subject.items():
                group.create_task(self._extend(subject, records))
        self._behind_since = None

    async def _extend(self, subject: str, records: list[tuple[Origin, Unnumbered]]) -> None:
        if subject not in self._feeds:
            last = await self._store.last(stream_of(subject), subject)
            self._feeds[subject] = _Feed(self._store, subject, last)
        await self._feeds[subject].extend(records)


class _Feed:
    def __init__(self, store: Store, subject: str, last: Stored | None) -> None:
        self._log = FencedLog(store, stream_of(subject), subject, last.sequence if last else 0)
        self._latest = int(last.headers[LATEST_HEADER]) if last else 0
        position, number = last.headers[ORIGIN_HEADER].split() if last else ("0", "0")
        self._origin = (int(position), int(number))

    async def extend(self, records: list[tuple[Origin, Unnumbered]]) -> None:
        fresh = [(origin, record) for origin, record in records if origin > self._origin]
        if not fresh:
            return
        first = self._latest + 1
        for page, data in paginate([record(sequence) for sequence, (_, record) in enumerate(fresh, first)]):
            latest = page[-1].sequence
            origin = fresh[latest - first][0]
            headers = {LATEST_HEADER: str(latest), ORIGIN_HEADER: f"{origin[0]} {origin[1]}"}
            # `data` is the whole list as JSON already, so it goes in as the list's one raw item, unbracketed.
            await self._log.append(encode(Records(FORMAT, latest, [Raw(data[1:-1])])), headers)
            self._latest, self._origin = latest, origin
