"""Quoting a whole chain in small jobs, so that a series that fails costs no other its quote."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.solvers import MarketKey, Purpose
from combex_services.runtime.solver.process import SolverDown

_SERIES_A_JOB = 128  # Most chains are one job, and a request waits behind no more than one.
_RETRY_SECONDS = 1.0  # Most failures pass, as when a process is killed.
_BACKOFF = 4  # A series that hangs every time soon costs the solver next to nothing.
_MAX_RETRY_SECONDS = 300.0  # Bounds how long a series that has recovered goes without its quote.

log = structlog.get_logger()


@dataclass
class ChainProgress:
    """What has been worked out so far, which may be published while the rest is awaited."""

    quotes: list[Quote] = field(default_factory=list)
    cost_seconds: float = 0.0
    retry_at: float = math.inf
    """When to try again for the series that have no quote."""


class _Backoff(NamedTuple):
    until: float
    seconds: float


class ChainQuoter:
    def __init__(self, quoter: Quoter) -> None:
        self._quoter = quoter
        self._failed: dict[MarketKey, dict[Contract, _Backoff]] = {}

    async def quote(
        self, market: Market, contracts: list[Contract], purpose: Purpose, progress: ChainProgress
    ) -> None:
        """In quarantine each series is a job, to find the one at fault, which then goes last."""
        key = (market.underlyings[0], market.expiry)
        earlier = self._failed.get(key, {})
        failed = self._failed[key] = {each: earlier[each] for each in contracts if each in earlier}
        step = 1 if self._quoter.solvers.is_quarantined(key) else _SERIES_A_JOB
        sound = [contract for contract in contracts if contract not in failed]
        jobs = [sound[start : start + step] for start in range(0, len(sound), step)]
        jobs += [[contract] for contract, backoff in failed.items() if backoff.until <= time.monotonic()]
        for job in jobs:
            try:
                quotes, seconds = await self._quoter.quote_series(market, job, purpose)
            except SolverDown as error:
                log.error("quotes_failed", book=key[0], expiry=key[1], reason=str(error))
                if len(job) == 1:
                    wait = _BACKOFF * failed[job[0]].seconds if job[0] in failed else _RETRY_SECONDS
                    wait = min(wait, _MAX_RETRY_SECONDS)
                    failed[job[0]] = _Backoff(time.monotonic() + wait, wait)
                progress.retry_at = time.monotonic()  # From the book as it is by then.
                return
            progress.quotes += quotes
            progress.cost_seconds += seconds
            failed.pop(job[0], None)
        progress.retry_at = min((backoff.until for backoff in failed.values()), default=math.inf)

    def forget(self, market: MarketKey) -> None:
        self._failed.pop(market, None)
