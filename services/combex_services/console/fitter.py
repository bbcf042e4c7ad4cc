"""Implied distributions, from a process that exists only while someone wants them. SCIP holds the GIL."""

import asyncio
import time

import msgspec
import structlog

from combex.market.terms import Terms
from combex.protocol.codec import encode
from combex.protocol.replies import SeriesQuote
from combex_services.runtime.solver.process import SolverDown, SolverProcess

_IDLE_SECONDS = 30.0  # Outlasts a look at another page, since starting again is slow.
_DEADLINE_SECONDS = 30.0  # Includes the start of the process.

log = structlog.get_logger()


class Fitter:
    """One fit at a time, each followed by a rest as long as itself: half a core at most."""

    def __init__(self) -> None:
        self._solver = SolverProcess("combex_services.console.fitting")
        self._lock = asyncio.Lock()
        self._rests_until = 0.0
        self._job: asyncio.Task[object] | None = None
        self._dismissal: asyncio.TimerHandle | None = None

    async def fit(self, chain: list[SeriesQuote], terms: Terms) -> object:
        """A distribution, or a sentence on why there is none."""
        async with self._lock:
            if self._job is not None:
                await asyncio.wait([self._job])  # Its viewer may have left before its answer came.
            await asyncio.sleep(self._rests_until - time.monotonic())
            if self._dismissal is not None:
                self._dismissal.cancel()
            self._job = asyncio.create_task(self._ask(encode((chain, terms))))
            return await asyncio.shield(self._job)

    async def aclose(self) -> None:
        if self._job is not None and self._job.cancel():
            await asyncio.wait([self._job])
        await self._solver.aclose()

    async def _ask(self, job: bytes) -> object:
        started = time.monotonic()
        try:
            return msgspec.Raw(await self._solver.ask(job, _DEADLINE_SECONDS))
        except SolverDown as error:
            log.error("fit_failed", error=repr(error))
            return "The solver failed to fit a distribution to this market."
        finally:
            self._rests_until = 2 * time.monotonic() - started
            self._dismissal = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._solver.kill)
