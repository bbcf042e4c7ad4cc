"""The retry policy of clients and services: exponential backoff with jitter."""

import asyncio
import random

JITTER = random.Random()  # A simulation puts a seeded one in its place.
_SPREAD = 0.25  # Enough to part those who failed together, and the mean pause stays as given.


class Backoff:
    """Pauses that double from the first to the longest. With no longest given, they stay at the first."""

    def __init__(self, first_seconds: float, longest_seconds: float | None = None) -> None:
        self._seconds = first_seconds
        self._longest_seconds = longest_seconds or first_seconds

    def next_seconds(self) -> float:
        seconds, self._seconds = self._seconds, min(2 * self._seconds, self._longest_seconds)
        return seconds * JITTER.uniform(1 - _SPREAD, 1 + _SPREAD)

    async def wait(self) -> None:
        await asyncio.sleep(self.next_seconds())
