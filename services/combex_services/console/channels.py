"""Live values that are worked out once for all who watch them, and not at all while no one does."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager

import structlog

from combex.market.rejection import Rejected
from combex.transport.retry import Backoff
from combex_services.console.documents import to_json

Source = Callable[[], AsyncGenerator[object]]

_RETRY_SECONDS = 1.0  # The page recovers soon, and a lasting fault does not flood the log.

log = structlog.get_logger()


class Channel:
    """Holds only the newest value, so a slow viewer skips ahead and nothing queues up for it."""

    def __init__(self, source: Source, write: Callable[[object], bytes]) -> None:
        self._write = write
        self.viewers: set[asyncio.Event] = set()
        self.task = asyncio.create_task(self._run(source))
        self._document: dict[str, object] | None = None
        self._json: bytes | None = None

    def latest(self) -> bytes | None:
        if self._json is None and self._document is not None:
            self._json = self._write(self._document)
        return self._json

    async def _run(self, source: Source) -> None:
        while True:
            try:
                async with aclosing(source()) as values:
                    async for value in values:
                        self._show({"value": value})
            except Rejected as rejection:
                log.info("source_refused", reason=rejection.reason)
                self._show({"problem": "The exchange is not answering."})
            except Exception:
                log.exception("source_failed")
                self._show({"problem": "The console met a fault, and has logged it."})
            await Backoff(_RETRY_SECONDS).wait()

    def _show(self, document: dict[str, object]) -> None:
        self._document, self._json = document, None
        for viewer in self.viewers:
            viewer.set()


class Channels:
    def __init__(self, write: Callable[[object], bytes] = to_json) -> None:
        self.write = write
        self._open: dict[str, Channel] = {}

    @contextmanager
    def watch(self, name: str, source: Source, changed: asyncio.Event) -> Iterator[Channel]:
        """The first viewer of a name starts its source, and the last one stops it."""
        if name not in self._open:
            self._open[name] = Channel(source, self.write)
        channel = self._open[name]
        channel.viewers.add(changed)
        try:
            yield channel
        finally:
            channel.viewers.remove(changed)
            if not channel.viewers:
                self._open.pop(name).task.cancel()

    async def aclose(self) -> None:
        tasks = [channel.task for channel in self._open.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
