"""When quoting works, and how long it rests."""

import asyncio
import math
import time
from collections.abc import Callable

from combex.transport.mailbox import Mailbox

MIN_REST_SECONDS = 0.1  # Lets changes gather, however cheap the quotes are.
MAX_REST_SECONDS = 5.0  # Bounds how stale a large market's quotes get.
CORE_SHARE = 0.1  # Thirty real chains in whole lots are then solved every several seconds.


def rest_seconds(cost_seconds: float, most: float = MAX_REST_SECONDS) -> float:
    """Rest nine times as long as the work took, so that it has a tenth of a core."""
    return min(most, max(MIN_REST_SECONDS, cost_seconds / CORE_SHARE - cost_seconds))


class TokenBucket:
    """Seconds of work, which come back at a share of the time that passes."""

    def __init__(self, share: Callable[[], float], burst_seconds: float, most_delay: float) -> None:
        self._share, self._burst, self._most_delay = share, burst_seconds, most_delay
        self._left, self._counted_at = burst_seconds, time.monotonic()

    def spend(self, seconds: float) -> None:
        share = self._refill()
        self._left = max(self._left - seconds, -self._most_delay * share)

    def delay(self) -> float:
        share = self._refill()
        return min(self._most_delay, max(0.0, -self._left / share))

    def _refill(self) -> float:
        now, share = time.monotonic(), self._share()
        self._left = min(self._burst, self._left + (now - self._counted_at) * share)
        self._counted_at = now
        return share


class Budget:
    """The time for one kind of work on all markets together. Their own rests would let ten fill a core.

    The work usually has a `share` of a core, which shards divide between them, so more shards cost no more.
    Once it has waited for `patience` seconds it may use a tenth of a core in each, so more shards do more.
    """

    def __init__(
        self, share: Callable[[], float], burst_seconds: float, patience: float, most_delay: float = math.inf
    ) -> None:
        self._usual = TokenBucket(share, burst_seconds, patience)
        self._limit = TokenBucket(lambda: CORE_SHARE, burst_seconds, most_delay)
        self._patience = patience

    def spend(self, seconds: float) -> None:
        self._limit.spend(seconds)
        self._usual.spend(seconds)

    def delay(self, waited: float = 0.0) -> float:
        return max(self._limit.delay(), min(self._usual.delay(), self._patience - waited))

    async def wait(self, since: float) -> None:
        while (seconds := self.delay(time.monotonic() - since)) > 0:  # noqa: ASYNC110
            await asyncio.sleep(max(seconds, MIN_REST_SECONDS / 10))  # uvloop rounds a short sleep to none.


class DueBooks:
    """Books that need a look, each once its own rest is over. Nothing polls, so an idle book is free."""

    def __init__(self) -> None:
        self._rests_until: dict[str, float] = {}
        self._timers: dict[str, tuple[float, asyncio.TimerHandle]] = {}
        self._due: set[str] = set()
        self._queue: Mailbox[str] = Mailbox()

    def mark(self, name: str, at: float = 0.0) -> None:
        """Of several times the earliest counts, so whoever looks must mark the later ones again."""
        at = max(at, self._rests_until.get(name, 0.0))
        if name in self._due or (name in self._timers and self._timers[name][0] <= at):
            return
        if name in self._timers:
            self._timers.pop(name)[1].cancel()
        if (seconds := at - time.monotonic()) > 0:
            self._timers[name] = at, asyncio.get_running_loop().call_later(seconds, self._release, name)
        else:
            self._release(name)

    def rest(self, name: str, seconds: float) -> None:
        self._rests_until[name] = time.monotonic() + seconds

    async def take(self, seconds: float | None = None) -> list[str]:
        names = await self._queue.take(seconds)
        self._due.clear()
        return names

    def _release(self, name: str) -> None:
        self._timers.pop(name, None)
        self._due.add(name)
        self._queue.put(name)
