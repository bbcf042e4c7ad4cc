"""Liveness, readiness and metrics over HTTP."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from prometheus_client import generate_latest

UNREADY_AFTER_SECONDS = 7.0
DEAD_AFTER_SECONDS = 120.0
_REQUEST_SECONDS = 5.0


class Health:
    """Answering at all shows that the event loop turns. The rest is about round trips to NATS."""

    def __init__(self, stopping: asyncio.Event) -> None:
        self.started = False
        self._stopping = stopping
        self._heard_at = time.monotonic()

    def heard_from_nats(self) -> None:
        self._heard_at = time.monotonic()

    def is_live(self) -> bool:
        return time.monotonic() - self._heard_at < DEAD_AFTER_SECONDS

    def is_ready(self) -> bool:
        connected = time.monotonic() - self._heard_at < UNREADY_AFTER_SECONDS
        return self.started and connected and not self._stopping.is_set()


@asynccontextmanager
async def serve_health(health: Health, address: tuple[str, int] | None) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, asyncio.LimitOverrunError):
            async with asyncio.timeout(_REQUEST_SECONDS):
                words = (await reader.readuntil(b"\r\n\r\n")).split(maxsplit=2)
                status, body = _page(health, words[1] if len(words) > 1 else b"")
                head = f"HTTP/1.0 {status}\r\nContent-Type: text/plain; version=0.0.4\r\n"
                writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
                await writer.drain()
        writer.close()

    server = None if address is None else await asyncio.start_server(answer, *address)
    try:
        yield
    finally:
        if server is not None:
            server.close()


def _page(health: Health, path: bytes) -> tuple[str, bytes]:
    probes = {b"/livez": health.is_live, b"/readyz": health.is_ready}
    if path == b"/metrics":
        return "200 OK", generate_latest()
    if path not in probes:
        return "404 Not Found", b"try /livez, /readyz or /metrics\n"
    return ("200 OK", b"ok\n") if probes[path]() else ("503 Service Unavailable", b"no\n")
