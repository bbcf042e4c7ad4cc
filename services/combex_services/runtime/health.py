"""Liveness, readiness and metrics over HTTP."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import generate_latest

UNREADY_AFTER_SECONDS = 7.0  # Three round trips missed in a row.
DEAD_AFTER_SECONDS = 120.0  # A restart cures no outage of NATS, so it comes late.
_REQUEST_SECONDS = 5.0  # A probe or a scrape has no use for an idle connection.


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
    async def answer(request: web.BaseRequest) -> web.Response:
        status, body = _page(health, request.path)
        return web.Response(status=status, body=body, headers={"Content-Type": "text/plain; version=0.0.4"})

    runner = web.ServerRunner(web.Server(answer, access_log=None, keepalive_timeout=_REQUEST_SECONDS))
    await runner.setup()
    try:
        if address is not None:
            await web.TCPSite(runner, *address).start()
        yield
    finally:
        await runner.cleanup()


def _page(health: Health, path: str) -> tuple[int, bytes]:
    probes = {"/livez": health.is_live, "/readyz": health.is_ready}
    if path == "/metrics":
        return 200, generate_latest()
    if path not in probes:
        return 404, b"try /livez, /readyz or /metrics\n"
    return (200, b"ok\n") if probes[path]() else (503, b"no\n")
