"""JetStream as a store of numbered messages. Reads wait out any outage; callers bound the wait."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeVar

import nats.errors
import structlog
from msgspec import Struct, json
from msgspec.structs import asdict
from nats.aio.msg import Msg
from nats.js.api import StreamInfo
from nats.js.errors import APIError, NotFoundError

from combex.protocol.codec import decode
from combex.transport.follow import follow
from combex.transport.nats_client import Connection
from combex.transport.retry import Backoff
from combex_services.runtime import names

T = TypeVar("T")

OUTAGES = (nats.errors.Error, TimeoutError, OSError)

_REQUEST_SECONDS = 2.0  # Far above a write to disk, and leaves time to retry within a request.
_POLL_SECONDS = 1.0  # The longest that a lost live message goes unnoticed.
_RETRY_SECONDS = 0.1  # Orders wait on these retries, so the pause never grows.
_WRONG_LAST_SEQUENCE = (10071, 10164)
_NO_MESSAGE = 10037
_OUT_OF_SPACE = (10002, 10023, 10047)
_STORE_FAILED = 10077

log = structlog.get_logger()


class Stored(Struct, frozen=True):
    sequence: int
    subject: str
    headers: Mapping[str, str]
    data: bytes


class _Refusal(Struct):
    code: int | None = None
    err_code: int | None = None
    description: str | None = None


class _Receipt(Struct):
    """The answer to a write. nats-py takes longer to read one than to send the write."""

    seq: int = 0
    error: _Refusal | None = None


class Conflict(Exception):
    """The subject's last message is not the one that the writer expected."""


class StorageFull(Exception):
    """The server refused a write for want of space."""


async def retry_forever(action: Callable[[], Awaitable[T]], what: str) -> T:
    """Try until NATS is back."""
    failures, backoff = 0, Backoff(_RETRY_SECONDS)
    while True:
        try:
            return await action()
        except nats.errors.ConnectionClosedError:
            raise
        except OUTAGES as error:
            failures += 1
            if failures % 50 == 10:
                log.warning("waiting_for_nats", to=what, error=repr(error))
            await backoff.wait()


class Messages:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.jetstream = connection.jetstream(timeout=_REQUEST_SECONDS)

    async def append(self, subject: str, data: bytes, headers: Mapping[str, str], expected: int) -> int:
        """One try at a write behind the fence. After one of `OUTAGES` it may or may not be stored."""
        fenced = {**headers, "Nats-Expected-Last-Subject-Sequence": str(expected)}
        reply = await self.connection.request(subject, data, _REQUEST_SECONDS, headers=fenced)
        receipt = decode(reply.data, _Receipt)
        if receipt.error is None and receipt.seq:
            return receipt.seq
        error = APIError(**asdict(receipt.error or _Refusal()))
        if error.err_code in _WRONG_LAST_SEQUENCE:
            raise Conflict(subject)
        if _is_out_of_space(error):
            raise StorageFull(error.description)
        raise error

    async def overwrite(self, subject: str, data: bytes) -> None:
        """One try at a write to a stream that keeps only each subject's latest message."""
        try:
            await self.jetstream.publish(subject, data)
        except APIError as error:
            if _is_out_of_space(error):
                raise StorageFull(error.description) from None
            raise

    async def last(self, stream: str, subject: str) -> Stored | None:
        """A subject's last message, as the stream's leader has it."""

        async def ask() -> Stored | None:
            try:
                raw = await self.jetstream.get_last_msg(stream, subject)
            except NotFoundError as error:
                if error.err_code != _NO_MESSAGE:
                    raise
                return None
            return Stored(raw.seq or 0, subject, raw.headers or {}, raw.data or b"")

        return await retry_forever(ask, f"read {stream}")

    async def read(self, stream: str, subject: str, after: int, most: int = 500) -> list[Stored]:
        """The next messages of a subject. Any replica may answer, so the newest may be missing."""
        return await retry_forever(lambda: self._read(stream, subject, after, most), f"read {stream}")

    async def head(self, stream: str) -> int:
        """The sequence number of the stream's newest message."""
        return (await self.describe(stream)).state.last_seq

    async def describe(self, stream: str) -> StreamInfo:
        return await retry_forever(lambda: self.jetstream.stream_info(stream), f"read {stream}")

    async def subjects(self, stream: str, pattern: str = ">") -> list[str]:
        info = await retry_forever(
            lambda: self.jetstream.stream_info(stream, subjects_filter=pattern), f"list {stream}"
        )
        return sorted(info.state.subjects or ())

    async def purge(self, stream: str, subject: str, before: int | None = None) -> None:
        """One try at removing a subject's messages: all, or those before a sequence number."""
        await self.jetstream.purge_stream(stream, seq=before, subject=subject)

    def follow(self, stream: str, subject: str, after: int) -> AsyncGenerator[list[Stored]]:
        """Runs of a whole stream's messages, once and in order, and an empty run now and then when idle."""
        return follow(
            self.connection,
            names.live(subject),
            lambda message: [_stored(message)],
            lambda after: self.read(stream, subject, after),
            after,
            _POLL_SECONDS,
        )

    async def _read(self, stream: str, subject: str, after: int, most: int) -> list[Stored]:
        """A batched direct get, which leaves no consumer on the server to lose or to wait for."""
        inbox = self.connection.new_inbox()
        replies: asyncio.Queue[Msg] = asyncio.Queue()
        subscription = await self.connection.subscribe(inbox, cb=replies.put)
        request = {"seq": after + 1, "next_by_subj": subject, "batch": most, "max_bytes": 4_000_000}
        found: list[Stored] = []
        try:
            await self.connection.publish(f"$JS.API.DIRECT.GET.{stream}", json.encode(request), inbox)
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


def _is_out_of_space(error: APIError) -> bool:
    """One code covers every failure of the store, passing ones too, so its text has to decide."""
    causes = ("maximum", "no space")
    return error.err_code in _OUT_OF_SPACE or (
        error.err_code == _STORE_FAILED and any(cause in (error.description or "") for cause in causes)
    )


def _stored(message: Msg) -> Stored:
    headers = message.headers or {}
    return Stored(int(headers["Nats-Sequence"]), headers["Nats-Subject"], headers, message.data)
