"""A console on a test's exchange, and a visitor to it."""

import asyncio
import json
from contextlib import asynccontextmanager

from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service
from tests.support.live import WAIT_SECONDS


@asynccontextmanager
async def running_console(exchange, port=None):
    """Gives the console's address."""
    address = f"127.0.0.1:{port or free_port()}"
    await exchange.services.start([Service.CONSOLE], "--listen", address)
    try:
        yield f"http://{address}"
    finally:
        await exchange.services.stop("console-1")


async def next_event(response, name, where=lambda value: True):
    """The next value of that name in a stream of server-sent events to pass a test."""
    async with asyncio.timeout(WAIT_SECONDS):
        while event := await response.content.readuntil(b"\n\n"):
            kind, data = (line.split(": ", 1)[1] for line in event.decode().strip().split("\n"))
            news = json.loads(data)
            if kind == name and "value" in news and where(news["value"]):
                return news["value"]
    raise EOFError("the stream ended")
