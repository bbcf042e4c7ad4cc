"""A process's way to the server. Any call may be the last thing that the process does."""

import asyncio
import math
from contextlib import suppress
from contextvars import copy_context
from types import SimpleNamespace

from combex_services.runtime import names
from combex_services.runtime.storage.store import Conflict, StorageFull, Store

_TIMEOUT_SECONDS = 0.5
_USER_SECONDS = 0.005
"""Always the same, since NATS keeps one connection's messages in order."""


class Subscription:
    def __init__(self, connection, pattern, callback):
        self.pattern, self.context = pattern, copy_context()
        self.connection, self._callback = connection, callback

    def receive(self, message):
        """No callback waits for anything, since no message here is large enough to need a parcel."""
        if self in self.connection.server.subscriptions:
            with suppress(StopIteration):
                self._callback(message).send(None)
                raise AssertionError("a subscription's callback waited")

    async def unsubscribe(self):
        with suppress(ValueError):
            self.connection.server.subscriptions.remove(self)

    drain = unsubscribe


class Connection:
    def __init__(self, server, tempt_fate=None):
        """`tempt_fate` is awaited before each call, and may freeze or end the process."""
        self.server = server
        self._tempt_fate = tempt_fate

    async def step(self, payload=b""):
        if self._tempt_fate:
            await self._tempt_fate(payload)

    async def publish(self, subject, payload, reply="", headers=None):
        await self.step(payload)
        self.server.publish(subject, payload, headers, reply)

    async def subscribe(self, subject, queue="", cb=None):
        await self.step()
        self.server.subscriptions.append(Subscription(self, subject, cb))
        return self.server.subscriptions[-1]

    async def listen(self, subject, receive):
        return await self.subscribe(subject, cb=receive)

    def new_inbox(self):
        return f"_INBOX.{next(self.server.inboxes)}"

    def drop(self):
        self.server.subscriptions = [
            each for each in self.server.subscriptions if each.connection is not self
        ]


class FrontConnection(Connection):
    """The connection on which a gateway hears users."""

    is_connected = True

    def __init__(self, server, name):
        super().__init__(server)
        self._name = name

    async def listen(self, subject, receive, queue):
        subscription = self.server.gateways[self._name] = await self.subscribe(subject, cb=receive)
        return subscription

    async def rtt(self, timeout=None):  # noqa: ASYNC109  The argument is nats-py's.
        await asyncio.sleep(2 * _USER_SECONDS)

    flush = rtt


class UserConnection(Connection):
    """Requests go to one gateway, or else each to any. Replies meet the faults of all messages."""

    is_connected, is_closed = True, False

    def __init__(self, server, account, gateway=None, patience=math.inf):
        """No request waits longer than `patience`, whatever its client asks for."""
        super().__init__(server)
        self._patience = patience
        self._account, self._gateway = account, gateway

    async def request(self, subject, payload, timeout):  # noqa: ASYNC109
        server, reply = self.server, self.server.loop.create_future()

        async def hear(message):
            if not reply.done():
                reply.set_result(message)

        inbox = await self.subscribe(self.new_inbox(), cb=hear)
        live = [each for each in server.gateways.values() if each in server.subscriptions]
        if self._gateway is None:
            gateway = server.faults.random.choice(live or [None])
        else:
            gateway = server.gateways.get(self._gateway)
        if gateway is not None:
            subject = names.gateway(self._account, subject.rpartition(".")[2])
            message = SimpleNamespace(subject=subject, data=payload, reply=inbox.pattern)
            server.loop.call_later(_USER_SECONDS, gateway.receive, message, context=gateway.context)
        try:
            async with asyncio.timeout(min(timeout, self._patience)):
                return await reply
        finally:
            await inbox.unsubscribe()


class SimulatedStore(Store):
    """Only the calls to JetStream are replaced. Objects, and following a stream, are the real code."""

    def __init__(self, connection):
        self.connection = connection
        self._server = connection.server
        self._faults = connection.server.faults

    async def append(self, subject, data, headers, expected):
        if self._faults.strikes("storage full"):
            await self._call(int)
            raise StorageFull("no space")
        return await self._write(self._server.append, subject, data, headers, expected)

    async def overwrite(self, subject, data):
        await self._write(self._server.overwrite, subject, data)

    async def purge(self, stream, subject, before=None):
        await self._write(self._server.purge, stream, subject, before)

    async def last(self, stream, subject):
        return await self._call(self._server.last, subject)

    async def read(self, stream, subject, after, most=500):
        return await self._call(self._server.read, stream, subject, after, most)

    async def head(self, stream):
        return await self._call(self._server.heads.__getitem__, stream)

    async def subjects(self, stream, pattern=">"):
        return await self._call(self._server.subjects, stream, pattern)

    async def _write(self, action, *arguments):
        faults = self._faults
        if faults.strikes("write timed out, stored"):
            seconds = faults.latency()
        elif faults.strikes("write timed out, stored later"):
            seconds = _TIMEOUT_SECONDS + faults.random.uniform(0, 1) ** 3
        elif faults.strikes("write timed out, not stored"):
            seconds = None
        else:
            return await self._call(action, *arguments)
        await self.connection.step()
        if seconds is not None:
            self._server.later(seconds, _carry_out, None, action, arguments)
        await asyncio.sleep(_TIMEOUT_SECONDS)
        raise TimeoutError

    async def _call(self, action, *arguments):
        await self.connection.step()
        answer = self._server.loop.create_future()
        self._server.later(self._faults.latency(), _carry_out, answer, action, arguments)
        return await answer


def _carry_out(answer, action, arguments):
    """The server does what it was asked, whether or not anyone still waits."""
    waited_for = answer is not None and not answer.done()
    try:
        result = action(*arguments)
    except Conflict as conflict:
        if waited_for:
            answer.set_exception(conflict)
    else:
        if waited_for:
            answer.set_result(result)
