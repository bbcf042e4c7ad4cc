"""Each series' last trade and volume. They come from the fills, which outlast any trim of the journal."""

from collections.abc import Callable, Iterable
from contextlib import aclosing
from datetime import UTC, date
from decimal import Decimal
from typing import NamedTuple

from combex.book.names import book_of
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side
from combex.protocol.codec import decode
from combex.protocol.depth import LastTrade
from combex.protocol.feeds import Execution, Records
from combex_services.quote_publisher.solvers import MarketKey
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.progress import StreamCursor
from combex_services.runtime.storage.store import Store


class Traded(NamedTuple):
    last: LastTrade
    day: date
    volume: Decimal

    def volume_on(self, day: date) -> Decimal:
        return self.volume if day <= self.day else ZERO


class Trades:
    def __init__(self) -> None:
        self.markets: dict[MarketKey, dict[Contract, Traded]] = {}
        self._match: list[Execution] = []

    def add(self, fills: Iterable[Execution]) -> set[MarketKey]:
        """Gives the markets that changed. A match counts once its last fill has come."""
        changed = set()
        for fill in fills:
            self._match.append(fill)
            if len(self._match) == fill.fill_count:
                by_series: dict[Contract, list[Execution]] = {}
                for each in self._match:
                    by_series.setdefault(each.contract, []).append(each)
                changed |= set(map(self._count, by_series.values()))
                self._match = []
        return changed

    def _count(self, fills: list[Execution]) -> MarketKey:
        """The exchange takes up any difference between the sides, so the larger is what changed hands."""
        largest = max(fills, key=lambda fill: fill.quantity)
        contract, day = largest.contract, largest.time.astimezone(UTC).date()
        market = (book_of(contract), contract.expiry)
        series = self.markets.setdefault(market, {})
        before = series.get(contract)
        with exactly():
            quantity = max(sum((f.quantity for f in fills if f.side is side), ZERO) for side in Side)
            volume = quantity + (before.volume_on(day) if before else ZERO)
        last = LastTrade(largest.price, quantity, largest.time)
        series[contract] = Traded(last, max(day, before.day) if before else day, volume)
        return market


async def follow_fills(
    store: Store, progress: StreamCursor, receive: Callable[[list[Execution]], None]
) -> None:
    async with aclosing(store.follow(Stream.FILLS, names.FILLS, 0)) as runs:
        async for run in runs:
            for stored in run:
                receive(decode(stored.data, Records[Execution]).records)
                progress.advance(stored.sequence)
