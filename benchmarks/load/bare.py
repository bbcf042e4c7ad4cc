"""The baseline: a request and a reply through the same server, with nats-py at both ends and nothing else."""

import asyncio
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path

import nats
import uvloop
from nats.aio.msg import Msg

from combex_services.local.child import Child
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import NatsServer, free_port

_PAYLOAD = b"x" * 150


@asynccontextmanager
async def bare_round_trip(subject: str = "echo") -> AsyncIterator[Callable[[], Awaitable[object]]]:
    """A server without accounts. Another process answers `echo`, and a synced stream answers `stored`."""
    with tempfile.TemporaryDirectory() as path:
        folder, port = DataFolder(Path(path)), free_port()
        folder.registry.config.write_text("")
        server, url = NatsServer(folder, "127.0.0.1", port), f"nats://127.0.0.1:{port}"
        responder = Child("responder", [sys.executable, "-m", __name__, url], None, None)
        try:
            await server.launch()
            await responder.start()
            await responder.wait_until_announced()
            async with await nats.connect(url) as connection:
                await connection.jetstream().add_stream(name="stored")
                yield lambda: connection.request(subject, _PAYLOAD, timeout=10)
        finally:
            await responder.stop()
            await server.stop()


async def _respond(url: str) -> None:
    async def echo(message: Msg) -> None:
        await connection.publish(message.reply, message.data)

    connection = await nats.connect(url)
    await connection.subscribe("echo", cb=echo)
    await connection.flush()
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_respond(sys.argv[1]))
