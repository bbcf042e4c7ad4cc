"""Reading the fills from a snapshot of what the earlier ones came to."""

import asyncio
import time
import zlib
from abc import ABC, abstractmethod
from contextlib import aclosing

import structlog

from combex.book.state.book import Corrupt
from combex.protocol.codec import decode
from combex.protocol.feeds import Execution, Records
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.progress import StreamCursor
from combex_services.runtime.storage.store import OUTAGES, StorageFull, Store

SNAPSHOT = "snapshot"
"""The one object in a reader's bucket. Its version is the position in `FILLS` that it reaches."""

_SAVE_SECONDS = 10.0  # A start reads so many seconds of fills in a fraction of one.
_REST_FACTOR = 50  # However large the state, saving it takes a fiftieth of the time at most.
_POSITION_BYTES = 8

log = structlog.get_logger()


def position_of(snapshot: bytes) -> int:
    return int.from_bytes(snapshot[:_POSITION_BYTES])


async def saved_position(store: Store, bucket: Bucket) -> int:
    """The reader no longer needs the messages of `FILLS` up to this one."""
    return (await Objects(store, bucket).versions()).get(SNAPSHOT, 0)


class FillReader(ABC):
    """Any number may share a bucket. A snapshot never gives way to one that has fewer fills in it."""

    def __init__(self, store: Store, bucket: Bucket) -> None:
        self.fills = StreamCursor(store, Stream.FILLS)
        self._store = store
        self._bucket = bucket
        self._saved = b""

    @abstractmethod
    async def receive(self, fills: list[Execution]) -> None:
        """Take in all of them at once: it may wait only before the first."""

    @abstractmethod
    def dump(self) -> bytes: ...

    @abstractmethod
    def restore(self, data: bytes) -> None: ...

    def miss_fills(self) -> None:
        """Called when fills are gone that no snapshot has."""
        raise Corrupt(f"fills are missing that the snapshot in {self._bucket} lacks; restore a backup")

    async def load(self) -> None:
        if packed := await self._store.get_object(self._bucket, SNAPSHOT):
            position = position_of(packed)
            if position >= self.fills.position:
                self.restore(zlib.decompress(packed[_POSITION_BYTES:]))
                self.fills.advance(position)
                self._saved = packed

    async def follow_fills(self) -> None:
        """A reader that a trim overtakes goes on from the snapshot which allowed that trim."""
        async with aclosing(self._store.follow(Stream.FILLS, names.FILLS, self.fills.position)) as runs:
            async for run in runs:
                for stored in run:
                    if stored.sequence > self.fills.position + 1:
                        await self.load()
                    if stored.sequence > self.fills.position + 1:
                        self.miss_fills()
                    if stored.sequence > self.fills.position:
                        await self.receive(decode(stored.data, Records[Execution]).records)
                        self.fills.advance(stored.sequence)

    async def keep_saving(self) -> None:
        cost = 0.0
        while True:
            await asyncio.sleep(max(_SAVE_SECONDS, _REST_FACTOR * cost))
            started = time.thread_time()
            position, data = self.fills.position, self.dump()
            cost = time.thread_time() - started
            packed = position.to_bytes(_POSITION_BYTES) + await asyncio.to_thread(zlib.compress, data, 1)
            if packed == self._saved:
                continue
            try:
                await Objects(self._store, self._bucket).put(SNAPSHOT, packed, version=position)
                self._saved = packed
                log.info("fills_summed_up", position=position, size=len(packed))
            except (*OUTAGES, StorageFull) as error:
                log.warning("snapshot_put_off", error=repr(error))
