"""Runs one book's keeper: step, store, and only then send."""

import asyncio
import time
from dataclasses import dataclass, field

import structlog

from combex.book.keeper import Keeper, StepInput
from combex.book.messages import Solved
from combex.book.names import BASKETS, COLLATERAL
from combex.book.state.snapshot import Snapshot, take_snapshot
from combex.book.unit_of_work import UnitOfWork
from combex.market.rejection import Code
from combex.transport.retry import Backoff
from combex_services.keeper.deferred import DeferredEvents
from combex_services.keeper.inbox import Inbound, Inbox
from combex_services.keeper.outbox import Outbox, queue_of
from combex_services.keeper.relay.last_writes import LastWrites
from combex_services.keeper.reserve import Reserve
from combex_services.keeper.telemetry import keep_unsound, report
from combex_services.keeper.verifier import Verifier
from combex_services.runtime import metrics
from combex_services.runtime.names import Queue
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.storage.fence import Fenced
from combex_services.runtime.storage.journal import Journal, save_snapshot
from combex_services.runtime.storage.store import OUTAGES, StorageFull

SNAPSHOT_EVENTS = 50_000
SNAPSHOT_ENTRIES = 5_000
"""A restart replays at most about this many events, and this many entries."""
_IDLE_SECONDS = 3.0  # Each check is a read, and most books are idle.
_RETRY_SECONDS = 0.2  # Time for a rival keeper's write to land, while orders wait.
_BROKEN_SECONDS = 3.0  # A lasting fault must not replay the journal without pause.

log = structlog.get_logger()


@dataclass
class SharedState:
    """What the books of one process share."""

    books: set[str] = field(default_factory=set)
    """Every book that exists, whoever keeps it."""
    heartbeats: dict[str, float] = field(default_factory=dict)
    job_writer: JobWriter = field(default_factory=JobWriter)
    last_writes: LastWrites = field(default_factory=LastWrites)
    reserve: Reserve = field(default_factory=Reserve)
    verifiers: dict[Queue, Verifier] = field(default_factory=lambda: {queue: Verifier() for queue in Queue})
    """One for each kind of book, so that no match on one asset waits behind a basket's certificate."""


class BookHost:
    def __init__(self, runtime: Runtime, name: str, shared: SharedState) -> None:
        self._runtime = runtime
        self._name = name
        self._shared = shared
        self._inbox = Inbox(runtime.bus, name, shared.reserve)
        self._outbox = Outbox(runtime.bus, shared.job_writer, name)
        self._deferred = DeferredEvents()
        self._finished = asyncio.Event()
        self._saving: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Whatever goes wrong, the cure is to forget the book and read the journal again."""
        while not self._inbox.closed:
            try:
                await self._keep(await Journal.load(self._runtime.store, self._name))
            except Fenced:
                log.warning("book_fenced", book=self._name)
                metrics.KEEPER_NOTICES.labels("book_fenced").inc()
                await self._inbox.refuse(Code.UNAVAILABLE, f"{self._name} is changing keeper")
                await Backoff(_RETRY_SECONDS).wait()
            except StorageFull as error:
                log.error("storage_full", book=self._name, error=str(error))
                metrics.KEEPER_NOTICES.labels("storage_full").inc()
                await self._inbox.refuse(Code.STORAGE_FULL, "the exchange's storage is full", _BROKEN_SECONDS)
            except Exception:
                log.exception("book_failed", book=self._name)
                metrics.KEEPER_NOTICES.labels("book_failed").inc()
                await self._inbox.refuse(
                    Code.UNAVAILABLE, f"{self._name} is being restarted", _BROKEN_SECONDS
                )
            self._outbox.forget_jobs()
        if self._name == COLLATERAL:
            metrics.SHORT_ACCOUNTS.set(0)  # Another keeper counts them now.
        if self._saving is not None:
            await self._saving
        self._finished.set()

    async def stop(self) -> None:
        """Take no more, answer what has come, and return."""
        await self._inbox.close()
        await self._finished.wait()

    async def resend(self) -> None:
        """The connection was down, so whatever was on its way to or from this book may be lost."""
        await self._outbox.announce()
        await self._outbox.resend_jobs()

    async def _keep(self, journal: Journal) -> None:
        runtime, inbox, shared = self._runtime, self._inbox, self._shared
        self._deferred = DeferredEvents()
        work = UnitOfWork(journal.book, runtime.rules, runtime.now())
        keeper = Keeper(work, runtime.settings.instance, shared.books, shared.heartbeats)
        await self._conclude(journal, keeper, work)
        # Listen only now. The last keeper may have answered an earlier request, and one from a gateway of
        # the first release has no receipt to say so.
        await inbox.open()
        if self._name == BASKETS:
            shared.verifiers[Queue.COMBO].prepare()
        await self._outbox.announce()
        log.info("book_taken_over", book=self._name, sequence=journal.book.sequence)
        checked_at = runtime.now()
        while not inbox.closed or inbox.waiting:
            taken = await inbox.take(max(0, min(work.wake_at - runtime.now(), _IDLE_SECONDS)))
            messages = self._verify(keeper, taken)
            position = journal.position
            work = keeper.step(messages, runtime.now())
            answered = self._outbox.answered_jobs(messages)
            await self._conclude(journal, keeper, work)
            await keep_unsound(runtime.store, work, answered)
            inbox.done()
            if journal.position != position:
                checked_at = work.now
            elif work.now - checked_at >= _IDLE_SECONDS:
                # A keeper that never writes would never learn that another has changed its book.
                if await journal.has_other_writer():
                    raise Fenced(self._name)
                checked_at = work.now

    def _verify(self, keeper: Keeper, taken: list[Inbound]) -> list[StepInput]:
        """Put a verdict in each proposal's place. One that is late or repeated is not worth verifying."""
        verifier = self._shared.verifiers[queue_of(self._name)]
        messages: list[StepInput] = []
        for message in taken:
            if not isinstance(message, Solved):
                messages.append(message)
            elif keeper.awaits(message.attempt) and (verdict := verifier.submit(message, self._inbox.put)):
                messages.append(verdict)
        return messages

    async def _conclude(self, journal: Journal, keeper: Keeper, work: UnitOfWork) -> None:
        snapshot_due = self._saving is None and (
            journal.book.sequence - journal.saved_sequence >= SNAPSHOT_EVENTS
            or journal.entries_since_saved >= SNAPSHOT_ENTRIES
        )
        if snapshot_due:
            keeper.checkpoint(work)
        await self._outbox.send_jobs(work)
        if entry := self._deferred.to_store(work, closing=self._inbox.closed):
            started = time.monotonic()
            self._shared.last_writes.note(journal.next_write_id, entry)
            await journal.append(entry)  # No one hears of an event before it is durable.
            metrics.JOURNAL_SECONDS.observe(time.monotonic() - started)
        await self._outbox.deliver(work)
        await asyncio.sleep(0)  # Let the messages leave first.
        report(work)
        if snapshot_due:
            journal.saved_sequence, journal.entries_since_saved = journal.book.sequence, 0
            self._saving = asyncio.create_task(self._save(take_snapshot(journal.book), journal.position))

    async def _save(self, snapshot: Snapshot, position: int) -> None:
        """A snapshot that is not saved only makes the next restart longer."""
        try:
            await save_snapshot(self._runtime.store, snapshot, position)
            log.info("snapshot_saved", book=self._name, sequence=snapshot.sequence)
        except (*OUTAGES, StorageFull) as error:
            log.warning("snapshot_not_saved", book=self._name, error=repr(error))
        self._saving = None
