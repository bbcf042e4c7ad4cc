"""What the console can see of the exchange, as sources of live values."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing
from datetime import date

from combex.client import Observer
from combex.protocol import endpoints
from combex.protocol.feeds import Trade
from combex.protocol.replies import SeriesQuote
from combex_services.console.documents import depth_rows, health, tape_line
from combex_services.console.fitter import Fitter
from combex_services.runtime.service import Runtime

TAPE_LENGTH = 50  # About a screenful.
_POLL_SECONDS = 1.0  # Looks live, and all viewers share one poll.
_CHAIN_SECONDS = 0.25  # No one reads a table that changes faster.
_REFIT_SECONDS = 2.0  # A fit is costly, and its curve moves slowly.
_RETRY_SECONDS = 1.0  # Someone is looking at the page, and would rather hear of an outage than wait it out.


class Sources(Observer):
    def __init__(self, runtime: Runtime, fitter: Fitter) -> None:
        super().__init__(runtime.connection, _RETRY_SECONDS)
        self._runtime = runtime
        self._fitter = fitter

    async def trade(self, sequence: int) -> Trade | None:
        page = await self._transport.page(endpoints.TAPE, sequence - 1)
        return page[0] if page and page[0].sequence == sequence else None

    async def watch_markets(self) -> AsyncGenerator[object]:
        while True:
            yield await self.markets()
            await asyncio.sleep(_POLL_SECONDS)

    async def watch_health(self) -> AsyncGenerator[object]:
        while True:
            yield health(await self.status())
            await asyncio.sleep(2 * _POLL_SECONDS)

    async def watch_tape(self) -> AsyncGenerator[object]:
        """The latest matches, newest first."""
        lines: deque[object] = deque(maxlen=TAPE_LENGTH)
        latest = await self._transport.latest(endpoints.TAPE)
        if not latest:
            yield []
        async with aclosing(self.tape(after=max(0, latest - TAPE_LENGTH), skip_gone=True)) as trades:
            async for trade in trades:
                lines.appendleft(tape_line(trade))
                yield list(lines)

    async def watch_chain(self, book: str, expiry: date) -> AsyncGenerator[list[SeriesQuote]]:
        async with aclosing(self.quotes(book, expiry)) as updates:
            async for update in updates:
                yield update.quotes
                await asyncio.sleep(_CHAIN_SECONDS)

    async def watch_depth(self, book: str, expiry: date) -> AsyncGenerator[object]:
        rules = self._runtime.rules
        async with aclosing(self.depth(book, expiry)) as updates:
            async for update in updates:
                now = self._runtime.now()
                days = (
                    (expiry - rules.as_of).days if rules.as_of else (rules.closes_at(expiry) - now) / 86_400
                )
                rows = depth_rows(update.series, float(rules.terms(book, now).discount(expiry)), days / 365)
                yield {"series": rows, "packages": update.packages}
                await asyncio.sleep(_CHAIN_SECONDS)

    async def watch_distribution(self, book: str, expiry: date) -> AsyncGenerator[object]:
        async with aclosing(self.watch_chain(book, expiry)) as chains:
            async for chain in chains:
                yield await self._fitter.fit(chain, self._runtime.rules.terms(book, self._runtime.now()))
                await asyncio.sleep(_REFIT_SECONDS)
