"""How far a service has read a stream, so that an answer can reflect all that came before its question."""

import asyncio

from combex_services.runtime.names import Stream
from combex_services.runtime.storage.store import Store

CATCH_UP_SECONDS = 4.0  # Ends before the gateway stops waiting.


class StreamCursor:
    def __init__(self, store: Store, stream: Stream, position: int = 0) -> None:
        self.position = position
        self._store = store
        self._stream = stream
        self._moved = asyncio.Event()

    def advance(self, position: int) -> None:
        self.position = position
        self._moved.set()

    async def catch_up(self, seconds: float | None = CATCH_UP_SECONDS) -> None:
        """Wait until everything that is in the stream now has been read."""
        async with asyncio.timeout(seconds):
            head = await self._store.head(self._stream)
            while self.position < head:
                self._moved.clear()
                await self._moved.wait()
