"""The loop that both clearers run: take a job from a queue, solve it, and send back the answer."""

import asyncio
import time
from contextlib import aclosing, suppress

import msgspec
import structlog
from nats.aio.msg import Msg

from combex.book.messages import Failed
from combex.transport.retry import Backoff
from combex_services.clearer.job_queue import JobQueue
from combex_services.runtime import metrics
from combex_services.runtime.names import Queue, Service, Stream
from combex_services.runtime.service import Runtime, background
from combex_services.runtime.solver.dead_letter import dead_letter
from combex_services.runtime.solver.job_text import read_head
from combex_services.runtime.solver.jobs import REPLY_HEADER, WAIT_HEADER
from combex_services.runtime.solver.process import Solver, SolverDown
from combex_services.runtime.storage.claim_check import ClaimLost
from combex_services.runtime.storage.store import OUTAGES, retry_forever
from combex_services.runtime.storage.streams import JOB_ACK_SECONDS

MAX_DELIVERIES = 3  # A job that has taken down this many whole clearers is not given another.
_RETRY_SECONDS = 0.1  # Auctions wait on it.
_FINISH_SECONDS = 6.0  # Leaves time to hand the job back before the shutdown limit.

log = structlog.get_logger()


async def serve(runtime: Runtime) -> None:
    queue = Queue.COMBO if runtime.settings.service is Service.COMBO_CLEARER else Queue.SINGLE
    jetstream = runtime.store.jetstream
    async with aclosing(Solver(combo=queue is Queue.COMBO)) as solver:
        await solver.start()
        await retry_forever(lambda: jetstream.consumer_info(Stream.JOBS, queue), "find the queue")
        jobs = JobQueue(runtime.connection, queue)
        await jobs.open()
        runtime.after_reconnect.append(jobs.give_up_pull)
        worker = _Worker(runtime, queue, solver)
        runtime.ready()
        async with background(worker.report_progress()):
            working = asyncio.create_task(worker.work(jobs))
            stopping = asyncio.create_task(runtime.stopping.wait())
            await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
            with suppress(TimeoutError):
                await asyncio.wait_for(working, _FINISH_SECONDS)
            await worker.hand_back()


class _Worker:
    def __init__(self, runtime: Runtime, queue: Queue, solver: Solver) -> None:
        self._runtime = runtime
        self._queue = queue
        self._solver = solver
        self._current: Msg | None = None

    async def work(self, jobs: JobQueue) -> None:
        while not self._runtime.stopping.is_set():
            await self._solver.start()  # After a crash, get ready before taking a job that others could do.
            try:
                self._current = await jobs.take()
            except OUTAGES:
                await Backoff(_RETRY_SECONDS).wait()
            if self._current is not None:
                await self._answer(self._current)
                with suppress(*OUTAGES):
                    await self._current.ack()
                self._current = None

    async def report_progress(self) -> None:
        while True:
            await asyncio.sleep(JOB_ACK_SECONDS / 4)
            if self._current is not None:
                with suppress(*OUTAGES):
                    await self._current.in_progress()

    async def hand_back(self) -> None:
        if self._current is not None:
            with suppress(*OUTAGES):
                await self._current.nak()

    async def _answer(self, message: Msg) -> None:
        bus, started = self._runtime.bus, time.time()
        queued = started - message.metadata.timestamp.timestamp()
        if queued > float((message.headers or {}).get(WAIT_HEADER, "inf")):
            log.info("job_abandoned", subject=message.subject, seconds=round(queued, 3))
            return
        try:
            job = await bus.contents(message)
            head, reply = read_head(job), (message.headers or {})[REPLY_HEADER]
        except (ClaimLost, msgspec.DecodeError, KeyError) as error:
            log.error("job_unreadable", subject=message.subject, error=repr(error))
            return
        try:
            if message.metadata.num_delivered > MAX_DELIVERIES:
                raise SolverDown(f"{MAX_DELIVERIES} clearers took this job and never answered")
            await bus.send(reply, await self._solver.solve(job, head.terms.deadline_seconds))
        except SolverDown as error:
            await bus.send(reply, Failed(head.attempt, str(error)))
            await dead_letter(self._runtime.store, head.attempt, job, str(error))
            return
        seconds = time.time() - started
        await asyncio.sleep(0)  # Let the answer leave first.
        metrics.JOB_SECONDS.labels(self._queue, "queued").observe(queued)
        metrics.JOB_SECONDS.labels(self._queue, "solving").observe(seconds)
        log.info("job_solved", attempt=head.attempt, seconds=round(seconds, 6))
