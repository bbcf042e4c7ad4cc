"""Writes reports, fills and the tape from the journal.

Every write waits for the disk and wakes its readers. So a trader's fills go out at once, and under load all
else is gathered for a moment.
"""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import aclosing, suppress

import structlog

from combex.book.state.events import OrderChanged
from combex.transport.mailbox import Mailbox
from combex.transport.retry import Backoff
from combex_services.keeper.relay.feed import FeedWriter, Origin
from combex_services.keeper.relay.last_writes import LastWrites
from combex_services.keeper.relay.records import Unnumbered, records_of
from combex_services.runtime import metrics, names
from combex_services.runtime.names import Stream
from combex_services.runtime.service import background
from combex_services.runtime.storage.feeds import GATHER_SECONDS, stream_of
from combex_services.runtime.storage.fence import Fenced
from combex_services.runtime.storage.journal import read_entry
from combex_services.runtime.storage.store import OUTAGES, StorageFull, Store, Stored

_MAX_GATHERED = 20_000  # Bounds the memory while the relay catches up.
_BOOKMARK_SECONDS = 2.0  # A stale bookmark only makes a restart read a little again.
_RETRY_SECONDS = 1.0  # Time for a rival relay to see that it should stop.

log = structlog.get_logger()


class Relay:
    def __init__(self, store: Store, last_writes: LastWrites, now: Callable[[], float]) -> None:
        self._store = store
        self._last_writes = last_writes
        self._now = now
        self._run: _Run | None = None

    async def run(self) -> None:
        metrics.RELAY_LAG.set_function(self._lag_seconds)
        try:
            while True:
                await self._relay_until_fault()
                await Backoff(_RETRY_SECONDS).wait()
        finally:
            self._run = None

    def _lag_seconds(self) -> float:
        since = self._run.behind_since if self._run else None
        return self._now() - since if since else 0

    async def _relay_until_fault(self) -> None:
        try:
            bookmark = await self._store.last(Stream.BOOKMARKS, names.RELAY_BOOKMARK)
            since = self._run.behind_since if self._run else None
            self._run = _Run(self._store, self._last_writes, int(bookmark.data) if bookmark else 0, since)
            async with background(self._run.read()):
                await self._run.write()
        except* (Fenced, StorageFull) as errors:
            log.warning("relay_restarts", error=repr(errors.exceptions[0]))
        except* Exception:
            log.exception("relay_failed")
            metrics.KEEPER_NOTICES.labels("relay_failed").inc()


class _Run:
    """From the bookmark until something goes wrong."""

    def __init__(
        self, store: Store, last_writes: LastWrites, position: int, behind_since: float | None
    ) -> None:
        self.behind_since = behind_since
        self._store = store
        self._last_writes = last_writes
        self._position = position
        self._read_time = 0.0
        self._feeds: dict[str, FeedWriter] = {}
        self._gathered: dict[str, list[tuple[Origin, Unnumbered]]] = {}
        self._count = 0
        self._urgent: dict[str, None] = {}
        self._wakeup: Mailbox[None] = Mailbox()
        self._room = asyncio.Event()

    async def read(self) -> None:
        async with aclosing(self._store.follow(Stream.JOURNAL, names.journal(">"), self._position)) as runs:
            async for run in runs:
                for stored in run:
                    await self._gather(stored)
                self._wakeup.wake()
                if self._count > _MAX_GATHERED:
                    self._room.clear()
                    await self._room.wait()

    async def write(self) -> None:
        clock = asyncio.get_running_loop().time
        marked, mark_at, all_due_at = self._position, clock() + _BOOKMARK_SECONDS, clock()
        while True:
            await self._wakeup.take(max(0, all_due_at - clock()) if self._count else None)
            if clock() < all_due_at:
                await self._extend(self._urgent)
                continue
            position, read_time = self._position, self._read_time
            if self._count:
                all_due_at, self._count = clock() + GATHER_SECONDS, 0
            await self._extend(self._gathered)
            self.behind_since = read_time if self._count else None
            self._room.set()
            if position != marked and clock() >= mark_at:
                mark_at = clock() + _BOOKMARK_SECONDS
                with suppress(*OUTAGES):
                    await self._store.overwrite(names.RELAY_BOOKMARK, str(position).encode())
                    marked = position

    async def _gather(self, stored: Stored) -> None:
        entry = self._last_writes.take(stored) or await read_entry(self._store, stored)
        for number, (subject, record) in enumerate(records_of(entry)):
            self._gathered.setdefault(subject, []).append(((stored.sequence, number), record))
            self._count += 1
        for event in entry.events:
            if isinstance(event, OrderChanged) and event.match_id is not None:
                self._urgent[names.reports(event.order.account)] = None
        self._position, self._read_time = stored.sequence, entry.time.timestamp()
        self.behind_since = self.behind_since or self._read_time

    async def _extend(self, subjects: Iterable[str]) -> None:
        taken = {subject: self._gathered.pop(subject) for subject in list(subjects)}
        self._urgent = {}
        async with asyncio.TaskGroup() as group:
            for subject, records in taken.items():
                group.create_task(self._extend_one(subject, records))

    async def _extend_one(self, subject: str, records: list[tuple[Origin, Unnumbered]]) -> None:
        if subject not in self._feeds:
            last = await self._store.last(stream_of(subject), subject)
            self._feeds[subject] = FeedWriter(self._store, subject, last)
        await self._feeds[subject].extend(records)
