"""Which keeper process keeps which book.

Every process ranks the live leases by a hash with the book's name, and the first keeps the book. While
two processes see different leases, both may try; the journal's fence lets only one of them write.
"""

import asyncio
import hashlib
from collections.abc import Collection
from contextlib import suppress

from combex.book.names import COLLATERAL
from combex.transport.mailbox import Mailbox
from combex_services.keeper.host import BookHost, SharedState
from combex_services.keeper.relay.relay import Relay
from combex_services.keeper.relay.retention import Trimmer
from combex_services.keeper.telemetry import measure_queues
from combex_services.runtime import metrics, names
from combex_services.runtime.names import Service, Stream
from combex_services.runtime.service import Runtime, background, cancel
from combex_services.runtime.storage.journal import list_books
from combex_services.runtime.storage.store import OUTAGES

_POLL_SECONDS = 1.0  # A lapsed lease announces nothing, so this adds to each failover.
_RELAY = "relay"


def owner_of(book: str, keepers: Collection[str]) -> str:
    """When a keeper comes or goes, only its own books move."""
    return max(keepers, key=lambda keeper: hashlib.sha256(f"{keeper} {book}".encode()).digest())


class Placement:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._name = runtime.settings.instance
        self._keepers = {self._name}
        self._shared = SharedState()
        self._hosts: dict[str, BookHost] = {}
        self._relay: asyncio.Task[None] | None = None
        self._trimmer = Trimmer(runtime)
        self._keepers_changed: Mailbox[None] = Mailbox()
        self._tasks = asyncio.TaskGroup()

    async def run(self) -> None:
        runtime, bus = self._runtime, self._runtime.bus
        await bus.listen(names.OPEN_BOOK, str, self._open)
        await bus.listen(names.KEEPERS_CHANGED, None, self._keepers_changed.put)
        await bus.listen(
            names.HEARTBEATS,
            str,
            lambda account: self._shared.heartbeats.update({account: runtime.now()}),
        )
        await self._trimmer.listen()
        runtime.after_reconnect.append(self._resend)
        with suppress(*OUTAGES):
            await runtime.renew_lease()
        await bus.send(names.KEEPERS_CHANGED, None)
        reserve = self._shared.reserve
        verifiers = background(*(verifier.run() for verifier in self._shared.verifiers.values()))
        async with verifiers, self._tasks:
            await reserve.measure(runtime.store, runtime.settings)
            await self._look()
            runtime.ready()
            async with background(
                self._keep_looking(),
                reserve.watch(runtime.store, runtime.settings),
                measure_queues(runtime.store),
            ):
                await runtime.stopping.wait()
            await asyncio.gather(*(host.stop() for host in self._hosts.values()))
            if self._relay is not None:
                cancel(self._relay)
        await runtime.give_up_lease()
        await bus.send(names.KEEPERS_CHANGED, None)

    async def _resend(self) -> None:
        for host in list(self._hosts.values()):
            await host.resend()

    async def _keep_looking(self) -> None:
        while True:
            await self._keepers_changed.take(_POLL_SECONDS)
            await self._look()

    async def _look(self) -> None:
        store = self._runtime.store
        prefix = names.lease(Service.KEEPER, "")
        leases = await store.subjects(Stream.LEASES)
        keepers = {self._name} | {lease.removeprefix(prefix) for lease in leases if lease.startswith(prefix)}
        books = {*await list_books(store), *([COLLATERAL] if self._runtime.rules.margin.enabled else [])}
        known = self._shared.books
        unplaced = known | books if keepers != self._keepers else books - known
        self._keepers = keepers
        known.update(books)
        for book in sorted(unplaced):
            self._place(book)
        self._place_relay()
        # Its keeper may have missed the request to open it, and the custodian waits for every known book.
        for book in sorted(known - books - self._hosts.keys()):
            await self._runtime.bus.send(names.OPEN_BOOK, book)

    def _open(self, book: str) -> None:
        """A gateway has a request for a book that nobody keeps, perhaps the book's first."""
        if self._runtime.health.started and not self._runtime.stopping.is_set():
            self._shared.books.add(book)
            self._place(book)

    def _place(self, book: str) -> None:
        runtime = self._runtime
        mine = owner_of(book, self._keepers) == self._name
        if mine and book not in self._hosts:
            host = self._hosts[book] = BookHost(runtime, book, self._shared)
            self._tasks.create_task(host.run())
        elif not mine and book in self._hosts:
            self._tasks.create_task(self._hosts.pop(book).stop())
        metrics.BOOKS.set(len(self._hosts))

    async def _relay_and_trim(self) -> None:
        async with background(self._trimmer.run()):
            await Relay(self._runtime.store, self._shared.last_writes, self._runtime.now).run()

    def _place_relay(self) -> None:
        mine = owner_of(_RELAY, self._keepers) == self._name
        if mine and self._relay is None:
            self._relay = self._tasks.create_task(self._relay_and_trim())
        elif not mine and self._relay is not None:
            cancel(self._relay)
            self._relay = None
