"""JetStream as a store of numbered messages. Reads wait out any outage; callers bound the wait."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeVar

import nats.errors
import structlog
from msgspec import Struct, json
from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.js.errors import APIError, NotFoundError, ObjectNotFoundError

from combex.wire.follow import follow
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream

T = TypeVar("T")

OUTAGES = (nats.errors.Error, TimeoutError, OSError)

_REQUEST_SECONDS = 2.0
_OBJECT_SECONDS = 30.0
_POLL_SECONDS = 1.0
_WRONG_LAST_SEQUENCE = (10071, 10164)
_NO_MESSAGE = 10037
_OUT_OF_SPACE = (10002, 10023, 10047, 10077)

log = structlog.get_logger()


class Stored(Struct, frozen=True):
    sequence: int
    subject: str
    headers: Mapping[str, str]
    data: bytes


class Conflict(Exception):
    """The subject's last message is not the one that the writer expected."""


class StorageFull(Exception):
    """The server refused a write for want of space."""


async def persist(action: Callable[[], Awaitable[T]], what: str) -> T:
    """Try until NATS is back."""
    failures = 0
    while True:
        try:
            return await action()
        except nats.errors.ConnectionClosedError:
            raise
        except OUTAGES as error:
            failures += 1
            if failures % 50 == 10:
                log.warning("waiting_for_nats", to=what, error=repr(error))
            await asyncio.sleep(0.1)


class Store:
    def __init__(self, connection: Nats) -> None:
        self._connection = connection
        self.jetstream = connection.jetstream(timeout=_REQUEST_SECONDS)

    async def append(self, subject: str, data: bytes, headers: Mapping[str, str], expected: int) -> int:
        """One try at a write behind the fence. After one of `OUTAGES` it may or may not be stored."""
        fenced = {**headers, "Nats-Expected-Last-Subject-Sequence": str(expected)}
        try:
            return (await self.jetstream.publish(subject, data, headers=fenced)).seq
        except APIError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                raise Conflict(subject) from None
            if error.err_code in _OUT_OF_SPACE:
                raise StorageFull(error.description) from None
            raise

    async def overwrite(self, subject: str, data: bytes) -> None:
        """One try at a write to a stream that keeps only each subject's latest message."""
        await self.jetstream.publish(subject, data)

    async def last(self, stream: Stream, subject: str) -> Stored | None:
        """A subject's last message, as the stream's leader has it."""

        async def ask() -> Stored | None:
            try:
                raw = await self.jetstream.get_last_msg(stream, subject)
            except NotFoundError as error:
                if error.err_code != _NO_MESSAGE:
                    raise
                return None
            return Stored(raw.seq or 0, subject, raw.headers or {}, raw.data or b"")

        return await persist(ask, f"read {stream}")

    async def read(self, stream: Stream, subject: str, after: int, most: int = 500) -> list[Stored]:
        """The next messages of a subject. Any replica may answer, so the newest may be missing."""
        return await persist(lambda: self._read(stream, subject, after, most), f"read {stream}")

    async def head(self, stream: Stream) -> int:
        """The sequence number of the stream's newest message."""
        return (await persist(lambda: self.jetstream.stream_info(stream), f"read {stream}")).state.last_seq

    async def subjects(self, stream: Stream) -> list[str]:
        info = await persist(
            lambda: self.jetstream.stream_info(stream, subjects_filter=">"), f"list {stream}"
        )
        return sorted(info.state.subjects or ())

    def follow(self, stream: Stream, subject: str, after: int) -> AsyncGenerator[list[Stored]]:
        """Runs of a whole stream's messages, once and in order, and an empty run now and then when idle."""
        return follow(
            self._connection,
            names.live(subject),
            lambda message: [_stored(message)],
            lambda after: self.read(stream, subject, after),
            after,
            _POLL_SECONDS,
        )

    async def put_object(self, bucket: Bucket, name: str, data: bytes) -> None:
        """One try."""
        try:
            async with asyncio.timeout(_OBJECT_SECONDS):
                await (await self.jetstream.object_store(bucket)).put(name, data)
        except APIError as error:
            if error.err_code in _OUT_OF_SPACE:
                raise StorageFull(error.description) from None
            raise

    async def get_object(self, bucket: Bucket, name: str) -> bytes | None:
        async def fetch() -> bytes | None:
            try:
                async with asyncio.timeout(_OBJECT_SECONDS):
                    return (await (await self.jetstream.object_store(bucket)).get(name)).data
            except ObjectNotFoundError:
                return None

        return await persist(fetch, f"read {bucket}")

    async def _read(self, stream: Stream, subject: str, after: int, most: int) -> list[Stored]:
        """A batched direct get, which leaves no consumer on the server to lose or to wait for."""
        inbox = self._connection.new_inbox()
        replies: asyncio.Queue[Msg] = asyncio.Queue()
        subscription = await self._connection.subscribe(inbox, cb=replies.put)
        request = {"seq": after + 1, "next_by_subj": subject, "batch": most, "max_bytes": 4_000_000}
        found: list[Stored] = []
        try:
            await self._connection.publish(f"$JS.API.DIRECT.GET.{stream}", json.encode(request), inbox)
            while True:
                async with asyncio.timeout(_REQUEST_SECONDS):
                    reply = await replies.get()
                headers = reply.headers or {}
                if headers.get("Status") in ("204", "404"):
                    return found
                previous = str(found[-1].sequence if found else 0)
                if "Status" in headers or headers.get("Nats-Last-Sequence", previous) != previous:
                    raise nats.errors.Error(
                        f"reading {stream} was cut short: {headers.get('Status', 'a gap')}"
                    )
                found.append(_stored(reply))
        finally:
            with suppress(*OUTAGES):
                await subscription.unsubscribe()


def _stored(message: Msg) -> Stored:
    headers = message.headers or {}
    return Stored(int(headers["Nats-Sequence"]), headers["Nats-Subject"], headers, message.data)
