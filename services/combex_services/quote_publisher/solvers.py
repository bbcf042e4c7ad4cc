"""Sharing the solvers of quotes, so that no market or request holds up the others for long."""

import asyncio
import time
from datetime import date
from enum import Enum, auto

from combex.protocol.codec import decode
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.solver.jobs import QuoteJob, QuotesSolved
from combex_services.runtime.solver.process import Solver, SolverDown

_QUARANTINE_SECONDS = 600.0  # Longer than a failed series waits for its retry, which so stays in quarantine.

MarketKey = tuple[str, date]
"""A book and an expiry."""


class Purpose(Enum):
    PUBLISHING = auto()
    REQUEST = auto()


class QuoteSolvers:
    """A market whose job failed is quarantined: its jobs go to a second process, started when first needed.

    Each purpose has at most one job at a solver, so requests and publishing take turns. Baskets' series
    have a third process, so that no auction, request or ticker waits behind them, and it stays warm.
    """

    def __init__(self) -> None:
        self.main, self._second = Solver(combo=False), Solver(combo=False)
        self._baskets = Solver(combo=True)
        self._turns = {(apart, purpose): asyncio.Lock() for apart in (False, True) for purpose in Purpose}
        self._running = {apart: asyncio.Lock() for apart in (False, True)}
        self._failed_at: dict[MarketKey, float] = {}
        self._writer = JobWriter()

    async def aclose(self) -> None:
        await asyncio.gather(self.main.aclose(), self._second.aclose(), self._baskets.aclose())

    def is_quarantined(self, market: MarketKey) -> bool:
        return market in self._failed_at and time.monotonic() < self._failed_at[market] + _QUARANTINE_SECONDS

    async def solve(self, job: QuoteJob, purpose: Purpose) -> QuotesSolved:
        """Raises `SolverDown`."""
        market = (job.market.underlyings[0], job.market.expiry)
        while True:
            apart = self.is_quarantined(market)
            async with self._turns[apart, purpose], self._running[apart]:
                if apart != self.is_quarantined(market):
                    continue  # A job ahead of this one has failed.
                solver = self._second if apart else self.main
                await _start(solver)
                try:
                    return await self._ask(solver, job)
                except SolverDown:
                    self._failed_at = {k: at for k, at in self._failed_at.items() if self.is_quarantined(k)}
                    self._failed_at[market] = time.monotonic()
                    raise

    async def solve_baskets(self, job: QuoteJob) -> tuple[QuotesSolved, float]:
        """For one caller at a time. Also gives the seconds that it took, once the process had started."""
        await _start(self._baskets)
        started = time.monotonic()
        return await self._ask(self._baskets, job), time.monotonic() - started

    async def _ask(self, solver: Solver, job: QuoteJob) -> QuotesSolved:
        answer = await solver.solve(self._writer.write(job), job.terms.deadline_seconds)
        return decode(answer, QuotesSolved)


async def _start(solver: Solver) -> None:
    try:
        await solver.start()
    except asyncio.IncompleteReadError:
        await solver.aclose()
        raise SolverDown("the solver failed: it crashed while starting") from None
