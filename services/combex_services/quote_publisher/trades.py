"""Each series' last trade and volume. They come from the fills, which outlast any trim of the journal."""

from collections.abc import Callable, Iterable
from datetime import UTC, date
from decimal import Decimal
from typing import NamedTuple

import structlog
from msgspec import Struct

from combex.book.names import book_of
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side
from combex.protocol.codec import decode, encode_internal
from combex.protocol.depth import LastTrade
from combex.protocol.feeds import Execution
from combex_services.quote_publisher.solvers import MarketKey
from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.fill_reader import FillReader
from combex_services.runtime.storage.store import Store

FORMAT = 1

log = structlog.get_logger()


class Traded(NamedTuple):
    last: LastTrade
    day: date
    volume: Decimal

    def volume_on(self, day: date) -> Decimal:
        return self.volume if day <= self.day else ZERO


class SavedTrades(Struct, frozen=True):
    """A storage format."""

    format: int
    series: list[tuple[Contract, Traded]]
    match: list[Execution]
    """The fills of a match whose others are still to come."""


class Trades:
    def __init__(self) -> None:
        self.markets: dict[MarketKey, dict[Contract, Traded]] = {}
        self._match: list[Execution] = []

    def add(self, fills: Iterable[Execution]) -> set[MarketKey]:
        """Gives the markets that changed. A match counts once its last fill has come."""
        changed = set()
        for fill in fills:
            if self._match and self._match[0].match_id != fill.match_id:  # The rest of it was trimmed.
                self._match = []
            self._match.append(fill)
            if len(self._match) == fill.fill_count:
                by_series: dict[Contract, list[Execution]] = {}
                for each in self._match:
                    by_series.setdefault(each.contract, []).append(each)
                changed |= set(map(self._count, by_series.values()))
                self._match = []
        return changed

    def save(self) -> SavedTrades:
        return SavedTrades(
            FORMAT, [item for each in self.markets.values() for item in each.items()], self._match
        )

    def restore(self, saved: SavedTrades) -> None:
        self.markets, self._match = {}, saved.match
        for contract, traded in saved.series:
            self.markets.setdefault((book_of(contract), contract.expiry), {})[contract] = traded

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


class TradeReader(FillReader):
    """Every shard counts every book's trades, so that one snapshot serves any number of shards."""

    def __init__(self, store: Store, trades: Trades, changed: Callable[[set[MarketKey]], None]) -> None:
        super().__init__(store, Bucket.VOLUMES)
        self._trades = trades
        self._changed = changed

    async def receive(self, fills: list[Execution]) -> None:
        self._changed(self._trades.add(fills))

    def dump(self) -> bytes:
        return encode_internal(self._trades.save())

    def restore(self, data: bytes) -> None:
        self._trades.restore(decode(data, SavedTrades))
        self._changed(set(self._trades.markets))

    def miss_fills(self) -> None:
        """Trimming waits only for the ledger. Quotes matter more than old last prices."""
        log.warning("volumes_incomplete", after=self.fills.position)
