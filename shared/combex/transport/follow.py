"""Reading a numbered feed once and in order, from live messages that may be lost or repeated."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from typing import Protocol, TypeVar

import nats.errors
from nats.aio.msg import Msg

from combex.transport.mailbox import Mailbox
from combex.transport.nats_client import Connection

_MAX_WAITING_BYTES = 32 * 1024 * 1024  # Bounds a slow reader's memory. It then reads from storage.


class Numbered(Protocol):
    @property
    def sequence(self) -> int: ...


T = TypeVar("T", bound=Numbered)


async def follow(
    connection: Connection,
    subject: str,
    unpack: Callable[[Msg], list[T]],
    fetch: Callable[[int], Awaitable[list[T]]],
    after: int,
    poll_seconds: float,
) -> AsyncGenerator[list[T]]:
    """Yield runs of records past `after`, and an empty run whenever a fetch finds nothing new.

    Live messages are only a short cut. `fetch` reads from storage at the start, at a gap, and after a
    silence, since the loss of the newest message leaves no gap to see.
    """
    live: Mailbox[Msg] = Mailbox()
    waiting_bytes = 0

    async def receive(message: Msg) -> None:
        nonlocal waiting_bytes
        waiting_bytes += len(message.data)
        if waiting_bytes > _MAX_WAITING_BYTES:
            live.take_now()
            waiting_bytes = len(message.data)
        live.put(message)

    subscription = await connection.listen(subject, receive)
    try:
        behind = True
        while True:
            if behind:
                run = [record for record in await fetch(after) if record.sequence > after]
                behind = bool(run)
            else:
                messages, waiting_bytes = await live.take(poll_seconds), 0
                run, gap = _consecutive([record for message in messages for record in unpack(message)], after)
                behind = gap or not messages
                if not run:
                    continue
            after = run[-1].sequence if run else after
            yield run
    finally:
        with suppress(nats.errors.Error):
            await subscription.unsubscribe()


def _consecutive(records: list[T], after: int) -> tuple[list[T], bool]:
    """The records that follow on from `after`, and whether a gap cut them short."""
    run: list[T] = []
    for record in records:
        if record.sequence > after + 1:
            return run, True
        if record.sequence == after + 1:
            run.append(record)
            after += 1
    return run, False
