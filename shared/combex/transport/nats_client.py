"""nats-py's client, mended and made cheaper. Only this and `framing` touch its private parts."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from typing import Any

import nats.errors
from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from combex.transport.framing import Framer
from combex.transport.pending_replies import PendingReplies

Receiver = Callable[[Msg], Awaitable[None]]

_NO_RESPONDERS = "503"
_GOODBYE_SECONDS = 1.5  # Time to send what is left, if the server still reads.


class Connection(Nats):
    _reads_headers = True

    def __init__(self) -> None:
        super().__init__()
        self._ps = Framer(self)
        self._replies: PendingReplies | None = None
        self._receivers: dict[int, Receiver] = {}

    async def listen(self, subject: str, receive: Receiver, queue: str = "") -> Subscription:
        """Subscribe with no queue between the socket and `receive`, which must never wait for a message."""
        self._receivers = {sid: each for sid, each in self._receivers.items() if sid in self._subs}
        subscription = await self.subscribe(subject, queue, receive)
        self._receivers[subscription._id] = receive
        return subscription

    async def request(
        self,
        subject: str,
        payload: bytes = b"",
        timeout: float = 0.5,  # noqa: ASYNC109  The arguments are nats-py's.
        old_style: bool = False,
        headers: dict[str, Any] | None = None,
    ) -> Msg:
        """Unlike nats-py's, it fails as soon as the connection is lost, and never loses a cancel."""
        pending = self._replies or await self.pending_replies()
        task = asyncio.current_task(pending.loop)
        assert task is not None
        cancels, (address, reply) = task.cancelling(), pending.expect(timeout)
        try:
            await self.publish(subject, payload, address, headers)
            if task.cancelling() > cancels:  # nats-py swallows one while it waits for room to write.
                raise asyncio.CancelledError
            message = await reply
        finally:
            pending.forget(address)
        if message.headers and message.headers.get("Status") == _NO_RESPONDERS:
            raise nats.errors.NoRespondersError
        return message

    async def end_requests(self) -> None:
        if self._replies is not None:
            self._replies.fail_all()

    async def pending_replies(self) -> PendingReplies:
        if self._replies is None:
            self._replies = PendingReplies(self.new_inbox())
            await self.listen(self._replies.subject, self._replies.receive)
        return self._replies

    async def change_server(self) -> None:
        """Leave a server that answers pings but is of no use, as when it is cut off from its cluster."""
        if self.is_connected and "cluster" in self._server_info:
            await self._process_op_err(nats.errors.StaleConnectionError())

    async def _attempt_reconnect(self) -> None:
        """nats-py would wait 30 s for a silent server's TLS goodbye, and for ever to send it what is left.

        It might then try that server first. Here the one that failed last comes last.
        """
        self._abort()
        if self._current_server is not None:
            self._current_server.last_attempt = time.monotonic()
        random.shuffle(self._server_pool)
        self._server_pool.sort(key=lambda server: server.last_attempt or 0)
        self.options["dont_randomize"] = True
        await super()._attempt_reconnect()

    async def _close(self, status: int, do_cbs: bool = True) -> None:
        limit = asyncio.get_running_loop().call_later(_GOODBYE_SECONDS, self._abort)
        try:
            await super()._close(status, do_cbs)
        finally:
            limit.cancel()

    def _abort(self) -> None:
        if writer := getattr(self._transport, "_bare_io_writer", None):
            writer.transport.abort()

    async def _send_ping(self, future: asyncio.Future[Any] | None = None) -> None:
        """nats-py's waits in line behind blocked writers, and then stops counting the missed answers."""
        if self._flush_queue is not None and self._flush_queue.full() and future is None:
            return
        await super()._send_ping(future)

    async def _process_msg(self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes) -> None:
        receive = self._receivers.get(sid)
        if receive is None or sid not in self._subs:
            await super()._process_msg(sid, subject, reply, data, headers)
            return
        try:
            fields = _read_headers(headers) if headers and self._reads_headers else None
            await receive(Msg(self, subject.decode(), reply.decode(), data, fields))
        except Exception as error:  # It would end the read loop.
            await self._error_cb(error)

    async def _process_headers(self, headers: bytes) -> dict[str, str] | None:
        return _read_headers(headers) if headers else None

    async def _process_err(self, err_msg: str) -> None:
        """A server that reloads its accounts may drop a good login that is under way.

        nats-py would close for good. Here only a login that is refused again counts as revoked.
        """
        if "authorization violation" in err_msg:
            await self._process_op_err(nats.errors.AuthorizationError())
        else:
            await super()._process_err(err_msg)


def _read_headers(block: bytes) -> dict[str, str] | None:
    """It takes any bytes. nats-py's reader is slower, and a header that it can't read ends the read loop."""
    first, *lines = block.decode(errors="replace").split("\r\n")
    headers = dict(zip(("Status", "Description"), first.split(None, 2)[1:], strict=False))
    for line in lines:
        name, colon, value = line.partition(":")
        if colon:
            headers[name] = value.strip()
    return headers or None


class BlindToHeaders(Connection):
    """For listening to users, whose headers mean nothing to the exchange and may be very many."""

    _reads_headers = False
