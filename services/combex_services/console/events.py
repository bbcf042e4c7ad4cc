"""One viewer's stream of server-sent events."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from aiohttp import web

from combex_services.console.channels import Channel

PULSE_SECONDS = 5.0  # The page takes a longer silence for a lost connection.
_GAP_SECONDS = 0.2  # Lets changes gather, so that the page draws them together.
_WRITE_SECONDS = 20.0  # A viewer who reads nothing for so long gives up its place.


async def stream(
    request: web.Request, channels: Mapping[str, Channel], changed: asyncio.Event
) -> web.StreamResponse:
    """Send each channel's value whenever it differs, until the viewer leaves or stops reading."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    await response.prepare(request)
    sent: dict[str, bytes | None] = {}
    try:
        while True:
            changed.clear()
            latest = {name: channel.latest() for name, channel in channels.items()}
            news = [_event(name, data) for name, data in latest.items() if data and data != sent.get(name)]
            sent = latest
            async with asyncio.timeout(_WRITE_SECONDS):
                await response.write(b"".join(news) or _event("pulse", b"{}"))
            await asyncio.sleep(_GAP_SECONDS)
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), PULSE_SECONDS)
    except (ConnectionError, TimeoutError):
        if request.transport is not None:
            request.transport.abort()
        return response


def _event(name: str, data: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), data)
