"""A queue that is emptied in one go, so that work is batched under load and prompt without it."""

import asyncio
from typing import Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """For one reader. Writers look at `len` to keep it bounded."""

    def __init__(self) -> None:
        self._items: list[T] = []
        self._ready = asyncio.Event()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: T) -> None:
        self._items.append(item)
        self._ready.set()

    def wake(self) -> None:
        self._ready.set()

    def take_now(self, most: int | None = None) -> list[T]:
        taken = self._items[:most]
        del self._items[:most]
        self._ready.clear()
        return taken

    async def take(self, seconds: float | None = None, most: int | None = None) -> list[T]:
        """Wait for something to come, for the time to pass, or for `wake`."""
        if not self._items:
            timer = None if seconds is None else asyncio.get_running_loop().call_later(seconds, self.wake)
            try:
                await self._ready.wait()
            finally:
                if timer is not None:
                    timer.cancel()
        return self.take_now(most)
