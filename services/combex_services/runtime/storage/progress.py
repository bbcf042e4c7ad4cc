"""How far a service has read a stream, so that an answer can reflect all that came before its question."""

import asyncio

from combex.transport.mailbox import Mailbox
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.store import Store

CATCH_UP_SECONDS = 4.0  # Ends before the gateway stops waiting.


class StreamCursor:
    def __init__(self, store: Store, stream: Stream, position: int = 0) -> None:
        self.position = position
        self._store = store
        self._stream = stream
        self._moved = asyncio.Event()
        self._waiting = 0
        self._asked: Mailbox[None] = Mailbox()

    def advance(self, position: int) -> None:
        self.position = position
        self._moved.set()

    async def catch_up(self, seconds: float | None = CATCH_UP_SECONDS) -> None:
        """Wait until everything that is in the stream now has been read."""
        self._waiting += 1
        self._asked.wake()
        try:
            async with asyncio.timeout(seconds):
                head = await self._store.head(self._stream)
                while self.position < head:
                    self._moved.clear()
                    await self._moved.wait()
        finally:
            self._waiting -= 1

    async def rest(self, seconds: float) -> None:
        """Let messages gather, which is cheaper than reading each alone, unless someone waits for them."""
        if not self._waiting:
            await self._asked.take(seconds)
