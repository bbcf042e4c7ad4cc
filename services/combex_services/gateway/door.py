"""Where users' messages come in, and every one of them gets an answer."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from nats.aio.msg import Msg

from combex.book.answers import Rejection
from combex.market.rejection import Code, Rejected
from combex.wire.codec import decode_untrusted
from combex.wire.connection import Connection
from combex.wire.endpoints import HEARTBEAT
from combex.wire.requests import MAX_REQUEST_BYTES, UnreadBatch
from combex_services.gateway.allowance import Allowances
from combex_services.runtime import metrics, names
from combex_services.runtime.inquiries import as_rejection, encode_reply
from combex_services.runtime.service import Runtime
from combex_services.runtime.store import OUTAGES

MAX_RUNNING = 2_000
"""Requests of one account that may wait for their answers at one time."""
_BYTES_A_UNIT = 4096
"""So many bytes of a request or a reply take as much of an account's rate as one order."""


class Route(NamedTuple):
    request: Any
    handle: Callable[[str, Any], Awaitable[object]]
    cost: int = 1


class _BlindToHeaders(Connection):
    """A header that nats-py can't parse ends its read loop, and no user's header means anything to us."""

    async def _process_headers(self, headers: bytes) -> None:
        return None


class Door:
    """Has a connection of its own, so that a flood of requests does not delay the books' answers."""

    def __init__(self, runtime: Runtime, routes: Mapping[str, Route], allowances: Allowances) -> None:
        self._runtime = runtime
        self._routes = routes
        self._loop = asyncio.get_running_loop()  # Looking it up costs a system call.
        self._timers = {verb: metrics.REQUEST_SECONDS.labels(verb) for verb in routes}
        self._allowances = allowances
        self._running: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> None:
        self._connection = await self._runtime.connect(_BlindToHeaders)
        self._subscription = await self._connection.subscribe(
            names.gateway("*", "*"), "gateways", self._receive
        )
        await self._connection.flush()

    async def __aexit__(self, failure: object, *_: object) -> None:
        with suppress(*OUTAGES, RuntimeError):
            if failure is None and self._connection.is_connected:
                await self._subscription.drain()  # type: ignore[no-untyped-call]
                await asyncio.gather(*self._tasks)

    async def _receive(self, message: Msg) -> None:
        started = time.monotonic()
        _, account, verb = message.subject.split(".")
        try:
            request = self._admit(account, verb, message.data, started)
        except Exception as error:
            await self._reply(message, as_rejection(error))
            return
        self._running[account] += 1
        task = self._loop.create_task(self._answer(message, account, verb, request, started))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _admit(self, account: str, verb: str, data: bytes, now: float) -> object:
        """The cheap refusals come first, and a large message costs more of the account's rate."""
        route = self._routes[verb]
        is_heartbeat = verb == HEARTBEAT.verb
        self._allowances.spend(account, route.cost + len(data) // _BYTES_A_UNIT, now, heartbeat=is_heartbeat)
        if self._running[account] >= MAX_RUNNING and not is_heartbeat:
            raise Rejected(Code.BUSY, None, f"{MAX_RUNNING} of your requests are waiting; slow down")
        if len(data) > MAX_REQUEST_BYTES:
            raise Rejected(Code.TOO_LARGE, None, f"a request may have at most {MAX_REQUEST_BYTES} bytes")
        request = decode_untrusted(data or b"{}", route.request)
        if isinstance(request, UnreadBatch):
            self._allowances.charge(account, len(request.items) - 1)
        return request

    async def _answer(self, message: Msg, account: str, verb: str, request: object, started: float) -> None:
        try:
            reply = await self._routes[verb].handle(account, request)
        except Exception as error:
            reply = as_rejection(error)
        self._running[account] -= 1
        self._allowances.charge(account, await self._reply(message, reply) // _BYTES_A_UNIT)
        self._timers[verb].observe(time.monotonic() - started)

    async def _reply(self, message: Msg, reply: object) -> int:
        """Returns the size of the reply."""
        if isinstance(reply, Rejection):
            metrics.REJECTIONS.labels(reply.code).inc()
        data = encode_reply(reply)
        if message.reply:
            with suppress(*OUTAGES):
                await self._connection.publish(message.reply, data)
        return len(data)
