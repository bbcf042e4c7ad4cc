"""The loop that both clearers run: take a job from a queue, solve it, and send back the answer."""

import asyncio
import time
from contextlib import suppress

import msgspec
import structlog
from nats.aio.msg import Msg
from nats.js import JetStreamContext

from combex.book.letters import Failed
from combex.wire.codec import decode
from combex_services.runtime import metrics
from combex_services.runtime.jobs import REPLY_HEADER, JobHead
from combex_services.runtime.names import Bucket, Queue, Stream
from combex_services.runtime.parcels import ParcelLost
from combex_services.runtime.service import Runtime, background
from combex_services.runtime.solver import Solver, SolverDown
from combex_services.runtime.store import OUTAGES, StorageFull, persist
from combex_services.runtime.streams import JOB_ACK_SECONDS

MAX_DELIVERIES = 3
"""A job that has taken down this many whole clearers is not given another."""
_FETCH_SECONDS = 1.0
_FINISH_SECONDS = 6.0
_LAG_SECONDS = 5.0

log = structlog.get_logger()


async def clear_jobs(runtime: Runtime, queue: Queue) -> None:
    jetstream = runtime.store.jetstream
    async with Solver(combo=queue is Queue.COMBO) as solver:
        await persist(lambda: jetstream.consumer_info(Stream.JOBS, queue), "find the queue")
        subscription = await jetstream.pull_subscribe_bind(queue, Stream.JOBS)
        worker = _Worker(runtime, queue, solver)
        runtime.ready()
        async with background(worker.report_progress(), _measure_lag(jetstream, queue)):
            working = asyncio.create_task(worker.work(subscription))
            await asyncio.wait(
                [working, asyncio.create_task(runtime.stopping.wait())], return_when="FIRST_COMPLETED"
            )
            with suppress(TimeoutError):
                await asyncio.wait_for(working, _FINISH_SECONDS)
            await worker.hand_back()


class _Worker:
    def __init__(self, runtime: Runtime, queue: Queue, solver: Solver) -> None:
        self._runtime = runtime
        self._queue = queue
        self._solver = solver
        self._current: Msg | None = None

    async def work(self, subscription: JetStreamContext.PullSubscription) -> None:
        while not self._runtime.stopping.is_set():
            await self._solver.start()  # After a crash, get ready before taking a job that others could do.
            try:
                (self._current,) = await subscription.fetch(1, timeout=_FETCH_SECONDS)
            except OUTAGES as error:
                await asyncio.sleep(0 if isinstance(error, TimeoutError) else 0.1)
                continue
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
        post, started = self._runtime.post, time.time()
        try:
            job = await post.contents(message)
            head, reply = decode(job, JobHead), (message.headers or {})[REPLY_HEADER]
        except (ParcelLost, msgspec.DecodeError, KeyError) as error:
            log.error("job_unreadable", subject=message.subject, error=repr(error))
            return
        try:
            if message.metadata.num_delivered > MAX_DELIVERIES:
                raise SolverDown(f"{MAX_DELIVERIES} clearers took this job and never answered")
            await post.send(reply, await self._solver.solve(job, head.terms.deadline_seconds))
        except SolverDown as error:
            await post.send(reply, Failed(head.attempt, str(error)))
            await self._set_aside(head, job, error)
            return
        seconds = time.time() - started
        metrics.JOB_SECONDS.labels(self._queue, "queued").observe(
            started - message.metadata.timestamp.timestamp()
        )
        metrics.JOB_SECONDS.labels(self._queue, "solving").observe(seconds)
        log.info("job_solved", attempt=head.attempt, seconds=round(seconds, 6))

    async def _set_aside(self, head: JobHead, job: bytes, error: SolverDown) -> None:
        with suppress(*OUTAGES, StorageFull):
            await self._runtime.store.put_object(Bucket.PARCELS, f"failed/{head.attempt}", job)
        log.error(
            "job_failed",
            attempt=head.attempt,
            reason=str(error),
            reproduce=f"combex admin job {head.attempt}",
        )


async def _measure_lag(jetstream: JetStreamContext, queue: Queue) -> None:
    while True:
        with suppress(*OUTAGES):
            info = await jetstream.consumer_info(Stream.JOBS, queue)
            metrics.QUEUE_LAG.labels(queue).set((info.num_pending or 0) + (info.num_ack_pending or 0))
        await asyncio.sleep(_LAG_SECONDS)
