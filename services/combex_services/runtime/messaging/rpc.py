"""Answering the requests that a gateway passes on to the quote publisher or the ledger."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress

import structlog
from nats.aio.msg import Msg

from combex.book.answers import Rejection
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import MAX_PAYLOAD_BYTES, encode
from combex_services.runtime import names
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.store import OUTAGES

Handler = Callable[[bytes], Awaitable[object]]
"""Returns the reply, or None where the request is another shard's to answer."""

_MAX_RUNNING = 200  # Past this, "busy" now is better than a time-out later.

log = structlog.get_logger()


@asynccontextmanager
async def answering(runtime: Runtime, handlers: Mapping[str, Handler]) -> AsyncIterator[None]:
    """Answer by verb while the block runs, and finish what has begun when it ends."""
    running: set[asyncio.Task[None]] = set()

    async def answer(message: Msg, overloaded: bool) -> None:
        try:
            if overloaded:
                raise Rejected(
                    Code.BUSY, None, f"the {runtime.settings.service} has too many requests waiting"
                )
            reply = await handlers[message.subject.rpartition(".")[2]](message.data)
        except Exception as error:
            reply = as_rejection(error)
        if reply is not None:
            with suppress(*OUTAGES):
                await runtime.connection.publish(message.reply, encode_reply(reply))

    async def receive(message: Msg) -> None:
        task = asyncio.create_task(answer(message, len(running) >= _MAX_RUNNING))
        running.add(task)
        task.add_done_callback(running.discard)

    subject = names.rpc(runtime.settings.service, "*")
    subscription = await runtime.connection.subscribe(subject, f"shard-{runtime.settings.shard}", receive)
    yield
    with suppress(*OUTAGES):
        await subscription.unsubscribe()
    await asyncio.gather(*running)


def as_rejection(error: Exception) -> Rejection:
    """A fault of ours is logged, and the user learns nothing of its insides."""
    if isinstance(error, Rejected):
        return Rejection.of(error)
    if isinstance(error, OUTAGES):
        return Rejection.of(
            Rejected(Code.UNAVAILABLE, None, "no answer came in time; send the request again")
        )
    log.error("request_failed", exc_info=error)
    return Rejection.of(
        Rejected(Code.INTERNAL, None, "the exchange failed on this request, and has logged why")
    )


def encode_reply(reply: object) -> bytes:
    """Bytes are a reply that is encoded already."""
    data = reply if isinstance(reply, bytes) else encode(reply)
    if len(data) > MAX_PAYLOAD_BYTES:
        return encode(Rejection.of(Rejected(Code.TOO_LARGE, None, "the answer is too large; ask for less")))
    return data
