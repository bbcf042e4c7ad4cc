"""Objects of any size, stored as NATS's object store lays them out: chunks, and a head that names them.

nats-py's own client purges the chunks when the write of the head times out, although that head may have
been stored, and it reads through a consumer that stalls while a cluster elects a leader.
"""

import asyncio
import hashlib
import uuid
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import suppress

from msgspec import Struct, json

from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.messages import OUTAGES, Conflict, Messages

_CHUNK_BYTES = 900_000  # Leaves room for headers in NATS's 1 MB message.


class _Head(Struct, frozen=True):
    name: str
    bucket: str
    nuid: str
    size: int
    chunks: int
    digest: str
    description: str = "0"
    """The object's version."""


class Objects:
    def __init__(self, store: Messages, bucket: Bucket) -> None:
        self._store = store
        self._bucket = bucket

    async def put(self, name: str, data: bytes, version: int = 0) -> None:
        """One try. The old object stays whole until the new one is, and a later version stays for good."""
        position, old = await self._head(name)
        if old is not None and int(old.description) > version:
            return
        starts, digest = range(0, len(data), _CHUNK_BYTES), await asyncio.to_thread(_digest, data)
        head = _Head(name, self._bucket, uuid.uuid4().hex, len(data), len(starts), digest, str(version))
        head_sent = False
        try:
            last = 0
            for start in starts:
                chunk = data[start : start + _CHUNK_BYTES]
                last = await self._store.append(self._chunks(head), chunk, {}, last)
            head_sent = True
            await self._store.append(self._subject(name), json.encode(head), {"Nats-Rollup": "sub"}, position)
        except Exception as error:
            if not (head_sent and isinstance(error, OUTAGES)):
                await self._drop_chunks(head)
            if isinstance(error, Conflict):
                raise TimeoutError(f"another write of {name} came first") from None
            raise
        if old is not None:
            await self._drop_chunks(old)

    async def get(self, name: str) -> bytes | None:
        """One try."""
        _, head = await self._head(name)
        if head is None:
            return None
        chunks: list[bytes] = []
        position = 0
        while len(chunks) < head.chunks:
            run = await self._store.read(self._bucket.stream, self._chunks(head), position)
            if not run:
                raise TimeoutError(f"part of {name} is missing: it is being replaced, or is damaged")
            chunks += [stored.data for stored in run]
            position = run[-1].sequence
        data = b"".join(chunks)
        if await asyncio.to_thread(_digest, data) != head.digest:
            raise OSError(f"{name} in the bucket {self._bucket} is damaged")
        return data

    async def delete(self, name: str) -> None:
        """One try."""
        _, head = await self._head(name)
        if head is not None:
            await self._store.purge(self._bucket.stream, self._chunks(head))
            await self._store.purge(self._bucket.stream, self._subject(name))

    async def versions(self, prefix: str = "") -> dict[str, int]:
        """The version of each object whose name starts so."""
        subjects = await self._store.subjects(self._bucket.stream, f"$O.{self._bucket}.M.*")
        names = (urlsafe_b64decode(subject.rpartition(".")[2]).decode() for subject in subjects)
        heads = [(await self._head(name))[1] for name in sorted(names) if name.startswith(prefix)]
        return {head.name: int(head.description) for head in heads if head is not None}

    async def _head(self, name: str) -> tuple[int, _Head | None]:
        stored = await self._store.last(self._bucket.stream, self._subject(name))
        return (0, None) if stored is None else (stored.sequence, json.decode(stored.data, type=_Head))

    async def _drop_chunks(self, head: _Head) -> None:
        with suppress(*OUTAGES):
            await self._store.purge(self._bucket.stream, self._chunks(head))

    def _subject(self, name: str) -> str:
        return f"$O.{self._bucket}.M.{urlsafe_b64encode(name.encode()).decode()}"

    def _chunks(self, head: _Head) -> str:
        return f"$O.{self._bucket}.C.{head.nuid}"


def _digest(data: bytes) -> str:
    return f"SHA-256={urlsafe_b64encode(hashlib.sha256(data).digest()).decode()}"
