"""Copying a whole stream out of a server and into one, with its sequence numbers."""

import asyncio
from typing import IO, Any

import nats.errors
from msgspec import json
from nats.aio.client import Client as Nats
from nats.js.errors import APIError

Description = dict[str, Any]
"""A stream's `config` and `state`, as the server gives them."""

_CHUNK_BYTES = 128 * 1024  # The size that NATS's own tools use.
_WAIT_SECONDS = 60.0  # The server may be busy with a large stream.


async def download(connection: Nats, stream: str, file: IO[bytes]) -> Description:
    """Writers may go on meanwhile. The copy has at least what was stored before it began."""
    inbox = connection.new_inbox()
    chunks = await connection.subscribe(inbox)
    request = {"deliver_subject": inbox, "no_consumers": True, "chunk_size": _CHUNK_BYTES}
    answer = await _ask(connection, f"$JS.API.STREAM.SNAPSHOT.{stream}", json.encode(request))
    while (chunk := await chunks.next_msg(_WAIT_SECONDS)).data:
        await asyncio.to_thread(file.write, chunk.data)
        if chunk.reply:
            await connection.publish(chunk.reply)
    await chunks.unsubscribe()
    if (headers := chunk.headers or {}).get("Status", "204") != "204":
        raise nats.errors.Error(f"the copy of {stream} was cut short: {headers.get('Description')}")
    return {"config": answer["config"], "state": answer["state"]}


async def upload(connection: Nats, description: Description, file: IO[bytes], replicas: int) -> None:
    config = description["config"] | {"num_replicas": replicas}
    request = json.encode(description | {"config": config})
    subject = (await _ask(connection, f"$JS.API.STREAM.RESTORE.{config['name']}", request))["deliver_subject"]
    while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
        await _ask(connection, subject, chunk)
    await _ask(connection, subject, b"", seconds=60 * _WAIT_SECONDS)


async def _ask(connection: Nats, subject: str, data: bytes, seconds: float = _WAIT_SECONDS) -> dict[str, Any]:
    reply = (await connection.request(subject, data, seconds)).data
    if reply.startswith(b"-ERR"):
        raise nats.errors.Error(reply.decode())
    answer: dict[str, Any] = json.decode(reply or b"{}")
    if "error" in answer:
        raise APIError(code=answer["error"].get("code"), description=answer["error"].get("description"))
    return answer
