"""The replies that one connection waits for."""

import asyncio
import itertools
import math

import nats.errors
from nats.aio.msg import Msg

_GRAIN_SECONDS = 0.02  # A time-out may come this late, so that many that fall together cost one search.


class PendingReplies:
    """One timer serves every request. A timer and a random address for each cost more than sending it."""

    def __init__(self, inbox: str) -> None:
        self.subject = f"{inbox}.*"
        self.loop = asyncio.get_running_loop()
        self._addresses = map(f"{inbox}.{{}}".format, itertools.count())
        self._replies: dict[str, tuple[asyncio.Future[Msg], float]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._looks_at = math.inf

    def expect(self, seconds: float) -> tuple[str, asyncio.Future[Msg]]:
        """An address for a reply, and the reply. The caller must `forget` the address in the end."""
        address, reply = next(self._addresses), self.loop.create_future()
        deadline = self.loop.time() + seconds
        self._replies[address] = reply, deadline
        if deadline < self._looks_at:
            self._look_at(deadline)
        return address, reply

    def forget(self, address: str) -> None:
        reply, _ = self._replies.pop(address)
        if not reply.cancel() and not reply.cancelled():
            reply.exception()  # Or asyncio would log a failure that came while the request was being sent.

    async def receive(self, message: Msg) -> None:
        waiting = self._replies.get(message.subject)
        if waiting is not None and not waiting[0].done():
            waiting[0].set_result(message)

    def fail_all(self) -> None:
        """The connection is lost. nats-py would wait for the time-outs, long after it could send again."""
        for reply, _ in self._replies.values():
            if not reply.done():
                reply.set_exception(nats.errors.StaleConnectionError())

    def _look_at(self, moment: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._looks_at = self.loop.call_at(moment, self._fail_the_late), moment

    def _fail_the_late(self) -> None:
        now, soonest = self.loop.time(), math.inf
        for reply, deadline in self._replies.values():
            if deadline > now:
                soonest = min(soonest, deadline)
            elif not reply.done():
                reply.set_exception(nats.errors.TimeoutError())
        self._timer, self._looks_at = None, math.inf
        if soonest < math.inf:
            self._look_at(max(soonest, now + _GRAIN_SECONDS))
