"""Trimming by the rules. It runs beside the relay, and so in one keeper."""

import asyncio
import math
import time
from datetime import UTC, datetime

import structlog
from nats.aio.msg import Msg

from combex_services.runtime import metrics, names
from combex_services.runtime.names import Stream
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.trim import HOLD_SECONDS, trim, trim_feed

_DAY_SECONDS = 86_400
_SLACK = 0.1  # A stream outgrows its retention by this share at most.
_MOST_SECONDS = 3600.0  # Each trim of the journal saves every book that has changed.
_POLL_SECONDS = 2.0  # Short, so that a step of the clock is noticed.
_MISSED_HOLDS = 5  # A busy reader may be late with its next.

log = structlog.get_logger()


class Trimmer:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._held_until = -math.inf
        retention = runtime.rules.retention
        days = {
            Stream.JOURNAL: retention.journal_days,
            Stream.REPORTS: retention.reports_days,
            Stream.FILLS: retention.fills_days,
            Stream.TAPE: retention.tape_days,
        }
        self._kept = {stream: each * _DAY_SECONDS for stream, each in days.items() if each is not None}

    async def listen(self) -> None:
        async def hold(_: Msg) -> None:
            self._held_until = time.monotonic() + _MISSED_HOLDS * HOLD_SECONDS

        if self._kept:
            await self._runtime.connection.listen(names.HOLD_TRIMMING, hold)

    async def run(self) -> None:
        due = dict.fromkeys(self._kept, -math.inf)
        while due:
            await asyncio.sleep(_POLL_SECONDS)
            for stream, seconds in self._kept.items():
                if (now := self._runtime.now()) >= due[stream]:
                    await self._trim(stream, datetime.fromtimestamp(now - seconds, UTC))
                    due[stream] = self._runtime.now() + min(_MOST_SECONDS, _SLACK * seconds)

    async def _trim(self, stream: Stream, before: datetime) -> None:
        """Whatever goes wrong here must not stop the books."""
        store = self._runtime.store
        try:
            if stream is Stream.JOURNAL:
                await trim(store, before, self._wait_for_readers)
            else:
                await trim_feed(store, stream, before, self._wait_for_readers)
        except Exception:
            log.exception("trim_failed", stream=stream)
            metrics.KEEPER_NOTICES.labels("trim_failed").inc()
        else:
            log.info("trimmed", stream=stream, before=before.isoformat())

    async def _wait_for_readers(self) -> None:
        while (seconds := self._held_until - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(seconds)
