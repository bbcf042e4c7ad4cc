"""The life of a service process: connect, hold a lease, work, and stop in good order."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
import uvloop
from nats.aio.client import Client as Nats

from combex.wire.connection import connect
from combex_services.runtime import names
from combex_services.runtime.health import Health, serve_health
from combex_services.runtime.logs import configure_logs
from combex_services.runtime.names import Service, Stream
from combex_services.runtime.post import Post
from combex_services.runtime.settings import Settings
from combex_services.runtime.store import OUTAGES, Store

RENEWAL_SECONDS = 2.0
SHUTDOWN_SECONDS = 10.0
_CONNECT_SECONDS = 60.0

log = structlog.get_logger()


class Runtime:
    """What a service is handed. It calls `ready`, works until `stopping` is set, finishes up and returns."""

    def __init__(self, settings: Settings, connection: Nats, health: Health, stopping: asyncio.Event) -> None:
        self.settings = settings
        self.rules = settings.rules
        self.connection = connection
        self.store = Store(connection)
        self.post = Post(connection, self.store)
        self.health = health
        self.stopping = stopping
        self._lease = names.lease(settings.service, settings.instance)
        self._is_insider = (
            settings.service is not Service.CONSOLE
        )  # It faces the web, so it gets no JetStream.

    def now(self) -> float:
        return time.time() + self.settings.clock_offset_seconds

    def ready(self) -> None:
        self.health.started = True
        log.info("ready")
        if self.settings.announce:
            print("ready", flush=True)

    async def renew_lease(self) -> None:
        if self._is_insider:
            await self.store.overwrite(self._lease, b"")

    async def give_up_lease(self) -> None:
        if self._is_insider:
            with suppress(*OUTAGES):
                await self.store.jetstream.purge_stream(Stream.LEASES, subject=self._lease)

    async def keep_lease(self) -> None:
        """The round trip also shows that the connection works, which `is_connected` does not."""
        while not self.stopping.is_set():
            with suppress(*OUTAGES):
                await self.connection.flush(int(RENEWAL_SECONDS))
                self.health.heard_from_nats()
                await self.renew_lease()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), RENEWAL_SECONDS)
        await self.give_up_lease()


@asynccontextmanager
async def background(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run jobs beside a block, and cancel them when it ends. If one fails, the block fails with it."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        yield
        for task in tasks:
            task.cancel()


async def open_connection(settings: Settings, kind: type[Nats] = Nats) -> Nats:
    async def report(error: Exception) -> None:
        log.warning("nats_error", error=repr(error))

    return await connect(
        settings.url,
        settings.credentials,
        tls_ca=settings.tls_ca,
        patience_seconds=_CONNECT_SECONDS,
        on_error=report,
        kind=kind,
        name=settings.instance,
        inbox_prefix=names.inbox(settings.service),
    )


def run(settings: Settings, serve: Callable[[Runtime], Awaitable[None]]) -> bool:
    """Run a service until SIGTERM or SIGINT. False if it failed instead."""
    configure_logs(settings.service, settings.instance, settings.log_level)
    try:
        uvloop.run(_live(settings, serve))
    except* Exception:
        log.exception("service_failed")
    else:
        log.info("stopped")
        return True
    return False


async def _live(settings: Settings, serve: Callable[[Runtime], Awaitable[None]]) -> None:
    loop = asyncio.get_running_loop()
    stopping = asyncio.Event()
    health = Health(stopping)
    with suppress(TimeoutError):
        async with asyncio.timeout(None) as limit, serve_health(health, settings.http):

            def stop() -> None:
                if not stopping.is_set():
                    stopping.set()
                    limit.reschedule(loop.time() + (SHUTDOWN_SECONDS if health.started else 0))

            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, stop)
            await _work(Runtime(settings, await open_connection(settings), health, stopping), serve)
    if not stopping.is_set():
        raise RuntimeError("the service ended by itself")


async def _work(runtime: Runtime, serve: Callable[[Runtime], Awaitable[None]]) -> None:
    async def watch_connection() -> None:
        while not runtime.connection.is_closed:  # noqa: ASYNC110
            await asyncio.sleep(RENEWAL_SECONDS)
        raise ConnectionError(f"NATS closed the connection for good: {runtime.connection.last_error!r}")

    try:
        async with background(watch_connection()), asyncio.TaskGroup() as group:
            group.create_task(runtime.keep_lease())
            await serve(runtime)
    finally:
        with suppress(*OUTAGES, RuntimeError):
            await runtime.connection.close()
