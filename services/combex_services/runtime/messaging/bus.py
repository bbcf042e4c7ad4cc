"""Messages between services: sent at most once, and of any size."""

from collections.abc import Callable
from typing import Any

import msgspec
import structlog
from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from combex.book.answers import Answer
from combex.book.commands import Request
from combex.book.margin_messages import ToCustodian, ToMarginDesk
from combex.book.messages import Message
from combex.protocol.codec import decoder, encode_internal
from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.claim_check import ClaimLost, unwrap, wrap
from combex_services.runtime.storage.store import OUTAGES, StorageFull, Store

log = structlog.get_logger()


class Requests(msgspec.Struct, frozen=True, tag="Requests"):
    """All that a gateway had waiting for one book."""

    requests: list[Request]


class Answers(msgspec.Struct, frozen=True):
    by_ticket: list[tuple[int, Answer]]


KeeperInput = Requests | Message | ToCustodian | ToMarginDesk


class MessageBus:
    def __init__(self, connection: Nats, store: Store) -> None:
        self._connection = connection
        self._store = store

    async def send(self, subject: str, message: object, *, reply: str = "", **headers: str) -> None:
        """Losing a message is allowed: whoever needs it asks again. Bytes are sent as they are."""
        data = message if isinstance(message, bytes) else encode_internal(message)
        try:
            payload, wrapping = await wrap(self._store, Bucket.CLAIMS, data)
            await self._connection.publish(subject, payload, reply, headers=(headers | wrapping) or None)
        except (*OUTAGES, StorageFull) as error:
            log.warning("message_not_sent", subject=subject, error=repr(error))

    async def contents(self, message: Msg) -> bytes:
        return await unwrap(self._store, Bucket.CLAIMS, message.data, message.headers)

    async def listen(
        self,
        subject: str,
        kind: Any,
        receive: Callable[[Any], None],
        undeliverable: Callable[[str], None] | None = None,
    ) -> Subscription:
        """`undeliverable` hears when a message that named this subject as its `reply` found no listener."""

        async def deliver(message: Msg) -> None:
            if undeliverable is not None and message.headers and "Status" in message.headers:
                undeliverable(message.subject)
                return
            try:
                decoded = decoder(kind).decode(await self.contents(message))
            except (ValueError, msgspec.DecodeError, RecursionError, ClaimLost) as error:
                log.error("message_unreadable", subject=message.subject, error=str(error))
            else:
                receive(decoded)

        return await self._connection.subscribe(subject, cb=deliver)
