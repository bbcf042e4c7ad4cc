"""The life of a service process: connect, hold a lease, work, and stop in good order."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
import uvloop

from combex.market.caches import clear_daily_caches
from combex.transport.connection import connect, disconnect
from combex.transport.nats_client import Connection
from combex.transport.retry import Backoff
from combex_services.runtime import metrics, names
from combex_services.runtime.health import Health, serve_health
from combex_services.runtime.logs import configure_logs
from combex_services.runtime.messaging.bus import MessageBus
from combex_services.runtime.names import Service, Stream
from combex_services.runtime.settings import Settings
from combex_services.runtime.storage.store import OUTAGES, StorageFull, Store
from combex_services.runtime.tuning import collect_garbage_rarely

RENEWAL_SECONDS = 2.0  # Several renewals in a row may fail before a lease lapses.
SHUTDOWN_SECONDS = 10.0  # Time for a request or a job that has begun to end.
_RETRY_SECONDS = 0.5  # Several tries fit between two renewals.
_CUT_OFF_SECONDS = 7.0  # Most elections are over by then, and a needless move costs little.
_TRIAL_SECONDS = 1.5  # Short, since a move during an election may lead to the very node that is cut off.
_CONNECT_SECONDS = 60.0  # NATS may be starting at the same time.
_DAY_SECONDS = 86_400

log = structlog.get_logger()


class Runtime:
    """What a service is handed. It calls `ready`, works until `stopping` is set, finishes up and returns."""

    connection: Connection
    store: Store
    bus: MessageBus

    def __init__(self, settings: Settings, health: Health, stopping: asyncio.Event) -> None:
        self.settings = settings
        self.rules = settings.rules
        self.health = health
        self.stopping = stopping
        self.after_reconnect: list[Callable[[], Awaitable[None]]] = []
        self._connections: list[Connection] = []
        self._lease = names.lease(settings.service, settings.instance)
        self._renewed_at = self._connected_at = time.monotonic()
        # The console faces the web, so it gets no JetStream.
        self._uses_jetstream = settings.service is not Service.CONSOLE

    async def run(self, serve: Callable[["Runtime"], Awaitable[None]]) -> None:
        self.connection = await self.connect()
        self.store = Store(self.connection)
        self.bus = MessageBus(self.connection, self.store)
        metrics.READY.set_function(self.health.is_ready)
        if self._uses_jetstream:
            metrics.LEASE_AGE.set_function(lambda: time.monotonic() - self._renewed_at)
        try:
            async with background(self._watch_connections(), self._keep_lease(), self._forget_daily()):
                await serve(self)
            await self.give_up_lease()
        finally:
            for connection in self._connections:
                with suppress(*OUTAGES):
                    await asyncio.wait_for(disconnect(connection), RENEWAL_SECONDS)

    async def connect(self, kind: type[Connection] = Connection) -> Connection:
        """A connection that the health checks cover, and that is closed when the service ends."""

        async def report(error: Exception) -> None:
            log.warning("nats_error", error=repr(error))

        async def reconnected() -> None:
            self._connected_at = time.monotonic()
            for action in self.after_reconnect:
                await action()

        connection = await connect(
            self.settings.url,
            self.settings.credentials,
            tls_ca=self.settings.tls_ca,
            patience_seconds=_CONNECT_SECONDS,
            on_error=report,
            kind=kind,
            name=self.settings.instance,
            inbox_prefix=names.inbox(self.settings.service),
            reconnected_cb=None if self._connections else reconnected,
        )
        self._connections.append(connection)
        self._connected_at = time.monotonic()
        return connection

    def now(self) -> float:
        return time.time() + self.settings.clock_offset_seconds

    def ready(self) -> None:
        collect_garbage_rarely()
        self.health.started = True
        log.info("ready")
        if self.settings.announce:
            print("ready", flush=True)

    async def renew_lease(self) -> None:
        if self._uses_jetstream:
            with suppress(StorageFull):  # JetStream answers, so this must not look like a lost quorum.
                await self.store.overwrite(self._lease, b"")
            self._renewed_at = time.monotonic()

    async def give_up_lease(self) -> None:
        if self._uses_jetstream and self.connection.is_connected:
            with suppress(*OUTAGES):
                await self.store.purge(Stream.LEASES, self._lease)

    async def _keep_lease(self) -> None:
        """A node that stores nothing for long may be cut off from the others, so another is tried."""
        while not self.stopping.is_set():
            try:
                await self.renew_lease()
                await asyncio.sleep(RENEWAL_SECONDS)
            except OUTAGES:
                if time.monotonic() > max(
                    self._renewed_at + _CUT_OFF_SECONDS, self._connected_at + _TRIAL_SECONDS
                ):
                    for connection in self._connections:
                        await connection.change_server()
                await Backoff(_RETRY_SECONDS).wait()

    async def _forget_daily(self) -> None:
        day = self.now() // _DAY_SECONDS
        while True:
            await asyncio.sleep(RENEWAL_SECONDS)
            if day != (today := self.now() // _DAY_SECONDS):
                day = today
                clear_daily_caches()

    async def _watch_connections(self) -> None:
        """Only a round trip shows that a connection works: with a dead read loop, even `flush` succeeds."""
        while True:
            for connection in self._connections:
                if connection.is_closed:
                    raise ConnectionError(f"NATS closed the connection for good: {connection.last_error!r}")
            if all([await _answers(connection) for connection in self._connections]):
                self.health.heard_from_nats()
            await asyncio.sleep(RENEWAL_SECONDS)


async def _answers(connection: Connection) -> bool:
    with suppress(*OUTAGES, RuntimeError):
        if connection.is_connected:
            await connection.rtt(int(RENEWAL_SECONDS))
            return True
    return False


@asynccontextmanager
async def background(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run jobs beside a block, and cancel them when it ends. If one fails, the block fails with it."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        try:
            yield
        finally:
            for task in tasks:
                cancel(task)


def cancel(task: asyncio.Task[None]) -> None:
    """Again until it ends: in Python 3.11, a `wait_for` whose wait is just over swallows a cancel."""
    if task.cancel():
        task.get_loop().call_later(_RETRY_SECONDS, cancel, task)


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
            await Runtime(settings, health, stopping).run(serve)
    if not stopping.is_set():
        raise RuntimeError("the service ended by itself")
