"""Appending to a subject as its only writer."""

import uuid
from collections.abc import Mapping

from combex_services.runtime.names import Stream
from combex_services.runtime.storage.store import Conflict, StorageFull, Store, retry_forever

WRITE_HEADER = "Combex-Write"


class Fenced(Exception):
    """Someone else has written since this writer last did."""


class FencedLog:
    """Each write names the message that must come just before it. Have one write in flight at a time."""

    def __init__(self, store: Store, stream: Stream, subject: str, position: int) -> None:
        self._store = store
        self._stream = stream
        self._subject = subject
        self._writer = uuid.uuid4().hex
        self.position = position

    @property
    def next_write_id(self) -> str:
        """No other message has this id, provided that a log whose write has failed is thrown away."""
        return f"{self._writer}-{self.position}"

    async def append(self, data: bytes, headers: Mapping[str, str]) -> None:
        """Return once the message is stored, exactly once, however many tries that takes."""
        marked = {**headers, WRITE_HEADER: self.next_write_id}
        self.position = await retry_forever(lambda: self._try(data, marked), f"write {self._stream}")

    async def _try(self, data: bytes, headers: Mapping[str, str]) -> int:
        """A try that timed out may have been stored, and then stands in the way of the next."""
        try:
            return await self._store.append(self._subject, data, headers, self.position)
        except (Conflict, StorageFull) as refusal:
            last = await self._store.last(self._stream, self._subject)
            if last is not None and last.headers.get(WRITE_HEADER) == headers[WRITE_HEADER]:
                return last.sequence
            if isinstance(refusal, StorageFull):
                raise
        if (last.sequence if last else 0) == self.position:
            raise TimeoutError("an earlier write is still on its way through the cluster")
        raise Fenced(self._subject)
