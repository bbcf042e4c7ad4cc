"""Where users' messages come in, and every one of them gets an answer."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from nats.aio.msg import Msg

from combex.book.answers import Rejection
from combex.book.rules import Rules
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode_untrusted
from combex.protocol.endpoints import HEARTBEAT, PLACE, REPLACE
from combex.protocol.requests import MAX_REQUEST_BYTES, MassQuote, NewOrder, Replacement, UnreadBatch
from combex.transport.nats_client import BlindToHeaders
from combex_services.gateway.batcher import Caller, OrderBatch, OrderBatcher
from combex_services.gateway.keeper_client import ANSWER_SECONDS
from combex_services.gateway.trading import Trading
from combex_services.gateway.turns import Turn, Turns
from combex_services.runtime import metrics, names
from combex_services.runtime.messaging.rpc import as_rejection, encode_reply
from combex_services.runtime.rate_limiter import Rate, RateLimiter
from combex_services.runtime.service import Runtime, cancel
from combex_services.runtime.storage.store import OUTAGES

MAX_RUNNING = 2_000  # Requests of one account that may wait for their answers at one time.
_BYTES_A_UNIT = 4096  # So many bytes of a request or a reply take as much of an account's rate as one order.
_SERIES_A_UNIT = 5  # So many series of a mass quote cost the exchange about as much as one order.
_PING_SECONDS = 0.5  # Small beside ANSWER_SECONDS, so that a gateway that keeps up refuses nothing.
_ORDERS = {PLACE.verb: (PLACE.request, 1), REPLACE.verb: (REPLACE.request, 1)}
"""The request and cost of the verbs that go in order batches. Every other verb has a route."""


class Route(NamedTuple):
    request: Any
    handle: Callable[[str, Any], Awaitable[object]]
    cost: int = 1


def account_limiter(rules: Rules) -> RateLimiter:
    def rate_of(account: str) -> Rate:
        rate = rules.limits_of(account).requests_per_second
        return Rate(rate, rate, f"your limit is {rate} requests a second; slow down")

    return RateLimiter(rate_of)


class RequestServer:
    """Has a connection of its own, so that a flood of requests does not delay the books' answers."""

    def __init__(
        self, runtime: Runtime, routes: Mapping[str, Route], trading: Trading, limiter: RateLimiter
    ) -> None:
        self._runtime = runtime
        self._routes = routes
        self._admitted = {verb: (route.request, route.cost) for verb, route in routes.items()} | _ORDERS
        self._trading = trading
        self._batcher = OrderBatcher()
        self._turns = Turns()
        self._caught_up_at = time.monotonic()
        """Every request that is still unread reached NATS after this."""
        self._loop = asyncio.get_running_loop()  # Looking it up costs a system call.
        self._timers = {verb: metrics.REQUEST_SECONDS.labels(verb) for verb in self._admitted}
        self._limiter = limiter
        self._heartbeat_limiter = account_limiter(runtime.rules)  # Or an overdrawn trader would seem gone.
        self._running: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> None:
        self._connection = await self._runtime.connect(BlindToHeaders)
        self._subscription = await self._connection.listen(names.gateway("*", "*"), self._receive, "gateways")
        await self._connection.flush()
        self._caught_up_at = time.monotonic()
        self._pinging = self._loop.create_task(self._keep_pinging())

    async def __aexit__(self, failure: object, *_: object) -> None:
        cancel(self._pinging)
        with suppress(*OUTAGES, RuntimeError):
            if failure is None and self._connection.is_connected:
                await self._subscription.drain()  # type: ignore[no-untyped-call]
                await asyncio.gather(*self._tasks)

    async def _keep_pinging(self) -> None:
        """The server's answer to a ping comes behind all that it had sent before."""
        while True:
            asked_at = time.monotonic()
            with suppress(*OUTAGES, RuntimeError):
                if self._connection.is_connected:  # What a lost connection had unread is lost with it.
                    await self._connection.rtt(int(ANSWER_SECONDS))
                self._caught_up_at = asked_at
            await asyncio.sleep(asked_at + _PING_SECONDS - time.monotonic())

    async def _receive(self, message: Msg) -> None:
        _, account, verb = message.subject.split(".")
        caller = Caller(message.reply, verb, time.monotonic())
        try:
            if caller.since - self._caught_up_at > ANSWER_SECONDS:
                # Its client may have sent it again through another gateway, and gone on.
                raise Rejected(Code.UNAVAILABLE, None, "the gateway was held up; send the request again")
            request = self._admit(account, verb, message.data, caller.since)
            if isinstance(request, (NewOrder, Replacement)):
                if batch := self._batcher.join(account, *self._trading.prepare(account, request), caller):
                    self._start(self._enter(batch, self._turns.take(account, caller.since)))
            else:
                self._batcher.close_all()
                self._start(self._answer(account, request, caller, self._turns.take(account, caller.since)))
        except Exception as error:
            await self._reply(caller, as_rejection(error))
        else:
            self._running[account] += 1

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _admit(self, account: str, verb: str, data: bytes, now: float) -> object:
        """The cheap refusals come first, and a large message costs more of the account's rate."""
        kind, cost = self._admitted[verb]
        is_heartbeat = verb == HEARTBEAT.verb
        limiter = self._heartbeat_limiter if is_heartbeat else self._limiter
        limiter.spend(account, now, cost + len(data) // _BYTES_A_UNIT)
        if self._running[account] >= MAX_RUNNING and not is_heartbeat:
            raise Rejected(Code.BUSY, None, f"{MAX_RUNNING} of your requests are waiting; slow down")
        if len(data) > MAX_REQUEST_BYTES:
            raise Rejected(Code.TOO_LARGE, None, f"a request may have at most {MAX_REQUEST_BYTES} bytes")
        request = decode_untrusted(data or b"{}", kind)
        if isinstance(request, UnreadBatch):
            self._limiter.charge(account, len(request.items) - 1)
        elif isinstance(request, MassQuote):
            self._limiter.charge(account, len(request.quotes) // _SERIES_A_UNIT)
        return request

    async def _answer(self, account: str, request: object, caller: Caller, turn: Turn) -> None:
        try:
            reply = await turn.run(lambda: self._routes[caller.verb].handle(account, request))
        except Exception as error:
            reply = as_rejection(error)
        self._running[account] -= 1
        self._limiter.charge(account, await self._reply(caller, reply) // _BYTES_A_UNIT)
        self._timers[caller.verb].observe(time.monotonic() - caller.since)

    async def _enter(self, batch: OrderBatch, turn: Turn) -> None:
        self._batcher.close(batch)
        try:
            replies = await turn.run(lambda: self._trading.enter(batch.book, batch.command))
        except Exception as error:
            replies = [as_rejection(error)] * len(batch.callers)
        self._running[batch.command.account] -= len(batch.callers)
        for caller, reply in zip(batch.callers, replies, strict=True):
            await self._reply(caller, reply)
            self._timers[caller.verb].observe(time.monotonic() - caller.since)

    async def _reply(self, caller: Caller, reply: object) -> int:
        """Returns the size of the reply."""
        if isinstance(reply, Rejection):
            metrics.REJECTIONS.labels(reply.code).inc()
        data = encode_reply(reply)
        if caller.address:
            with suppress(*OUTAGES):
                await self._connection.publish(caller.address, data)
        return len(data)
