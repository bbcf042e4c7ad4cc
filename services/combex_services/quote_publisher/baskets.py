"""Implied quotes for every basket series, a slice of one market at a time."""

import asyncio
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date

import structlog

from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market, Order, split_markets
from combex.market.package import Package
from combex_services.quote_publisher.pace import MAX_REST_SECONDS, MIN_REST_SECONDS, TokenBucket, rest_seconds
from combex_services.quote_publisher.quoter import BASKET_SERIES_DEADLINE_SECONDS, Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.runtime.solver.process import SolverDown

MAX_SLICE = 128  # Most chains are one job, which is far cheaper than a job for each series.
_LATE_SHARE = 0.9  # A solver that has run out of time stops a little before its deadline.
_MAX_REST_SECONDS = 20.0  # An index's chain takes a second or two, and so still has its full rest.
_RENEWAL_SHARE = 0.02  # Of one core. Moving chains would otherwise cost as much for one basket as for all.
_BURST_SECONDS = 1.0  # Of solving, so that a quiet market need not wait.
_LOOK_SECONDS = 0.5  # The longest that a new series waits behind a renewal that is put off.
_RETRY_SECONDS = 2.0  # A job that fails at once must not keep the solver restarting.

log = structlog.get_logger()


@dataclass
class _Series:
    queued: int
    """The turn in which it was first seen or last tried. The lowest goes next."""
    solved: int = 0
    quote: Quote | None = None


@dataclass
class _Rotation:
    """A connected market's place in the queue. All times are counted in turns."""

    queued: int
    changed: int
    baskets: Market
    chain_versions: list[int | None] = field(default_factory=list)
    slice_size: int = MAX_SLICE


class BasketQuotes:
    """Markets take turns, and so do the series of each. A quote stands until its series' next turn.

    Withdrawing it when the book changes would leave nothing published while any maker is at work.
    """

    def __init__(self, replica: BookReplica, quoter: Quoter, changed: Callable[[Book], None]) -> None:
        self._replica = replica
        self._quoter = quoter
        self._changed = changed
        self._turn = 0
        self._markets: dict[tuple[date, tuple[str, ...]], _Rotation] = {}
        self._series: dict[Contract, _Series] = {}
        self._revisions: dict[date, int] = {}
        self._stale = asyncio.Event()
        self._renewals = TokenBucket(lambda: _RENEWAL_SHARE, _BURST_SECONDS, MAX_REST_SECONDS)

    def wake(self) -> None:
        if BASKETS in self._replica.books:
            self._stale.set()

    def solve_all_again(self) -> None:
        for rotation in self._markets.values():
            rotation.chain_versions = []
        self.wake()

    def revision(self, expiry: date) -> int:
        return self._revisions.get(expiry, 0)

    def known(self, expiry: date) -> list[Quote]:
        return [
            each.quote
            for each in self._series.values()
            if each.quote and each.quote.contract.expiry == expiry
        ]

    async def run(self) -> None:
        while True:
            await self._stale.wait()
            while seconds := self.put_off_seconds():  # noqa: ASYNC110
                await asyncio.sleep(min(seconds + MIN_REST_SECONDS, _LOOK_SECONDS))
            self._stale.clear()
            await self._replica.chains_of_baskets()
            await asyncio.sleep(await self.take_turn())

    def put_off_seconds(self) -> float:
        """Renewing prices has a small budget. A series that has none yet does not wait for it."""
        seconds = self._renewals.delay()
        for expiry in self._replica.books[BASKETS].markets if seconds else ():
            for contract in _series_of(self._replica.auction_orders(BASKETS, expiry)):
                if contract not in self._series or not self._series[contract].solved:
                    return 0.0
        return seconds

    async def take_turn(self) -> float:
        """Solve the slice that has waited longest, from the books as they are now. Gives the time to rest."""
        started = time.monotonic()
        self._turn += 1
        self._read_books()
        for rotation in sorted(self._markets.values(), key=lambda each: each.queued):
            if contracts := self._next_slice(rotation):
                self._stale.set()
                rotation.queued = self._turn
                return await self._solve(rotation, contracts)
        return rest_seconds(time.monotonic() - started)

    def _read_books(self) -> None:
        markets, series = {}, {}
        for expiry in self._replica.books[BASKETS].markets:
            for baskets in split_markets(self._replica.auction_orders(BASKETS, expiry)):
                key = (expiry, baskets.underlyings)
                rotation = markets[key] = self._markets.get(key) or _Rotation(self._turn, self._turn, baskets)
                versions = [self._replica.version(ticker, expiry) for ticker in baskets.underlyings]
                if (rotation.baskets, rotation.chain_versions) != (baskets, versions):
                    rotation.changed, rotation.baskets, rotation.chain_versions = (
                        self._turn,
                        baskets,
                        versions,
                    )
                for contract in _series_of(baskets.orders):
                    series[contract] = self._series.get(contract) or _Series(self._turn)
        gone = {contract.expiry for contract in self._series.keys() - series.keys()}
        self._markets, self._series = markets, series
        for expiry in gone:
            self._announce(expiry)
        for expiry in self._revisions.keys() - self._replica.books[BASKETS].markets:
            del self._revisions[expiry]

    def _next_slice(self, rotation: _Rotation) -> list[Contract]:
        """Among equals, one basket's chain stays together, since its series share most of their work."""
        listed = _series_of(rotation.baskets.orders)
        stale = [contract for contract in listed if self._series[contract].solved < rotation.changed]
        stale.sort(key=lambda each: (self._series[each].queued, each.weights, each.strike, each.type))
        return stale[: rotation.slice_size]

    async def _solve(self, rotation: _Rotation, contracts: list[Contract]) -> float:
        """A slice that fails or runs out of time is halved, down to one series."""
        market = self._replica.with_standard_options(rotation.baskets)
        try:
            quotes, seconds = await self._quoter.quote_basket_series(market, contracts)
        except SolverDown as error:
            log.error("quotes_failed", book=BASKETS, expiry=market.expiry, reason=str(error))
            rotation.slice_size = max(1, len(contracts) // 2)
            if len(contracts) == 1:
                self._series[contracts[0]] = _Series(self._turn)
                self._announce(market.expiry)
            return _RETRY_SECONDS
        self._renewals.spend(seconds)
        if seconds >= _LATE_SHARE * BASKET_SERIES_DEADLINE_SECONDS:
            rotation.slice_size = max(1, len(contracts) // 2)
            if len(contracts) > 1:  # A missing side may only have lacked time.
                quotes = [quote for quote in quotes if quote.bid is not None and quote.ask is not None]
        elif seconds < BASKET_SERIES_DEADLINE_SECONDS / 3:  # Twice as many would still be in time.
            rotation.slice_size = min(MAX_SLICE, 2 * rotation.slice_size)
        for quote in quotes:
            self._series[quote.contract] = _Series(self._turn, self._turn, quote)
        self._announce(market.expiry)
        return rest_seconds(seconds, _MAX_REST_SECONDS)

    def _announce(self, expiry: date) -> None:
        self._revisions[expiry] = self.revision(expiry) + 1
        self._changed(self._replica.books[BASKETS])


def _series_of(orders: Iterable[Order]) -> set[Contract]:
    return {order.contract for order in orders if not isinstance(order.contract, Package)}
