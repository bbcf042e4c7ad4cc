"""A user's connection to the exchange: requests that are retried, and feeds that outlast outages."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import TypeVar

import nats.errors
from msgspec.structs import replace
from nats.aio.msg import Msg

from combex.book.answers import Rejection
from combex.market.rejection import Code, Rejected
from combex.protocol import endpoints, requests
from combex.protocol.codec import decode, encode
from combex.protocol.endpoints import Endpoint, Feed, Reply, Request, Role
from combex.transport.connection import disconnect, is_refusal
from combex.transport.follow import Numbered, follow
from combex.transport.nats_client import Connection
from combex.transport.retry import Backoff

Record = TypeVar("Record", bound=Numbered)

ATTEMPT_SECONDS = 6.0  # A little longer than a gateway waits for a book.
POLL_SECONDS = 2.0  # The longest that a lost live message goes unnoticed.
_SECOND_TRY_SECONDS = 0.3  # Time for a gateway to subscribe, or a server to reload.
_NO_GATEWAY_SECONDS = 1.0  # Longer than a reload hides the gateways.
_PAUSE_SECONDS = 0.02, 0.5  # A blip costs little, and the end of an outage is soon noticed.
_ENTERING = (requests.NewOrder, requests.Replacement, requests.Batch, requests.MassQuote)


class Transport:
    def __init__(self, connection: Connection, retry_seconds: float) -> None:
        self.connection = connection
        self._retry_seconds = retry_seconds
        self._closed = False
        self._no_gateway_since: float | None = None
        self._cancelling: set[asyncio.Event] = set()
        """One for each `cancel_all` under way, set when it ends."""

    async def close(self) -> None:
        self._closed = True
        await disconnect(self.connection)

    def is_open(self) -> bool:
        """False once the user has closed the transport. If the server has, this raises why."""
        if self.connection.is_closed and not self._closed:
            cause = self.connection.last_error
            if is_refusal(cause):
                raise Rejected(Code.NOT_ALLOWED, "credentials", "your credentials have been revoked")
            raise Rejected(Code.UNAVAILABLE, None, f"the server closed the connection for good: {cause}")
        return not self._closed

    @contextmanager
    def retrying_for(self, least_seconds: float) -> Iterator[None]:
        usual, self._retry_seconds = self._retry_seconds, max(self._retry_seconds, least_seconds)
        try:
            yield
        finally:
            self._retry_seconds = usual

    def retries(self) -> Callable[[], Awaitable[bool]]:
        """For one request: a function that pauses after a failure, and says whether to try again."""
        give_up_at, backoff = time.monotonic() + self._retry_seconds, Backoff(*_PAUSE_SECONDS)

        async def try_again() -> bool:
            if self.connection.is_closed or time.monotonic() >= give_up_at:
                return False
            await backoff.wait()
            return True

        return try_again

    async def ask(
        self, endpoint: Endpoint[Request, Reply], request: Request, seconds: float = ATTEMPT_SECONDS
    ) -> Reply:
        """Send a request, and send it again after a passing fault, so it may arrive twice.

        An order's id makes a second copy harmless, and so does the id that `cancel_all`, `purge`, `halt` and
        `resume` are given here. A repeated `auction` runs again.
        """
        if not isinstance(request, requests.Once):
            return await self._ask(endpoint, request, seconds)
        ended = asyncio.Event()
        if isinstance(request, requests.CancelAllRequest):
            self._cancelling.add(ended)
        try:
            named = replace(request, request_id=request.request_id or os.urandom(16).hex())
            return await self._ask(endpoint, named, seconds)
        except Rejected as error:
            if (error.code, error.field) != (Code.UNKNOWN_FIELD, "request_id"):  # An older gateway.
                raise
            return await self._ask(endpoint, request, seconds)
        finally:
            self._cancelling.discard(ended)
            ended.set()

    async def _ask(self, endpoint: Endpoint[Request, Reply], request: Request, seconds: float) -> Reply:
        payload = encode(request)
        if len(payload) > requests.MAX_REQUEST_BYTES:
            reason = f"a request may have at most {requests.MAX_REQUEST_BYTES} bytes"
            raise Rejected(Code.TOO_LARGE, None, reason)
        try_again, doubt = self.retries(), None
        earlier_cancels = list(self._cancelling) if isinstance(request, _ENTERING) else []
        while True:
            try:
                return await self._attempt(endpoint, payload, seconds)
            except Rejected as error:
                if not error.retryable:
                    raise
                # A later "busy" says that nothing changed, which an unanswered attempt may have made untrue.
                doubt = error if error.code is Code.UNAVAILABLE else doubt
                if not await try_again():
                    raise doubt or error from None
            for ended in earlier_cancels:  # They may have been turned away too, and must not come second.
                await ended.wait()

    async def ask_by_id(self, endpoint: Endpoint[Request, Reply], request: Request, advice: str) -> Reply:
        """Only its id makes an unanswered request safe to repeat, and the caller may not have chosen it."""
        try:
            return await self.ask(endpoint, request)
        except Rejected as error:
            if error.code is not Code.UNAVAILABLE:
                raise
            raise Rejected(error.code, error.field, f"{error}; {advice}") from None

    async def latest(self, feed: Feed[Record]) -> int:
        return (await self.ask(feed.replay, requests.ReplayRequest())).latest

    async def page(self, feed: Feed[Record], after: int, skip_gone: bool = False) -> list[Record]:
        return (await self.ask(feed.replay, requests.ReplayRequest(after, skip_gone))).records

    async def follow(
        self, feed: Feed[Record], after: int | None, skip_gone: bool = False
    ) -> AsyncGenerator[Record]:
        """Outlasts any outage, and ends when the transport is closed."""

        async def fetch(after: int) -> list[Record]:
            try:
                return await self.page(feed, after, skip_gone)
            except Rejected as error:
                if not error.retryable:
                    raise
                return []

        def unpack(message: Msg) -> list[Record]:
            return decode(message.data, feed.replay.reply).records

        if not self.is_open():
            return
        start = await self.latest(feed) if after is None else after
        async with aclosing(
            follow(self.connection, feed.subject, unpack, fetch, start, POLL_SECONDS)
        ) as runs:
            async for run in runs:
                for record in run:
                    yield record
                if not self.is_open():
                    return

    async def _attempt(self, endpoint: Endpoint[Request, Reply], payload: bytes, seconds: float) -> Reply:
        data = await self._request(endpoint.subject, payload, seconds)
        if data is None and len(endpoint.roles) < len(Role) and await self._is_gateway_up():
            # The server answers alike when no gateway runs and when the subject is closed to this account.
            # The second try rules out a gateway that was just starting, and a server reloading its accounts.
            await asyncio.sleep(_SECOND_TRY_SECONDS)
            data = await self._request(endpoint.subject, payload, seconds)
            if data is None and await self._is_gateway_up():
                reason = f"{endpoint.verb} is only for an account whose role is {' or '.join(endpoint.roles)}"
                raise Rejected(Code.NOT_ALLOWED, "credentials", reason)
        if data is None and endpoint is endpoints.RULES and await self._is_gateway_up():
            reason = "the server's accounts.conf predates the request rules; ask the operator to renew it"
            raise Rejected(Code.UNAVAILABLE, None, reason)
        if data is None:
            await self._look_elsewhere()
            raise Rejected(Code.UNAVAILABLE, None, "NATS is up, but the exchange's gateway is not running")
        self._no_gateway_since = None
        reply = endpoint.read_reply(data)
        if isinstance(reply, Rejection):
            raise reply.error()
        return reply

    async def _look_elsewhere(self) -> None:
        """A node that is cut off from its cluster has no gateway, though the others do."""
        now = time.monotonic()
        self._no_gateway_since = self._no_gateway_since or now
        if now - self._no_gateway_since > _NO_GATEWAY_SECONDS:
            self._no_gateway_since = None
            await self.connection.change_server()

    async def _is_gateway_up(self) -> bool:
        return await self._request(endpoints.TAPE.replay.subject, b"", ATTEMPT_SECONDS) is not None

    async def _request(self, subject: str, payload: bytes, seconds: float) -> bytes | None:
        """None if nobody listens."""
        if not self.is_open():
            raise Rejected(Code.UNAVAILABLE, None, "this connection has been closed")
        if not self.connection.is_connected:
            # nats-py would keep the message, and might send an order long after its caller had given up.
            raise Rejected(Code.UNAVAILABLE, None, "the connection to the exchange is lost")
        try:
            return (await self.connection.request(subject, payload, timeout=seconds)).data
        except nats.errors.NoRespondersError:
            return None
        except (nats.errors.Error, TimeoutError) as error:
            self.is_open()
            raise Rejected(Code.UNAVAILABLE, None, f"no answer to {subject}: {error}") from None
