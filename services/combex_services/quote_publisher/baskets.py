"""Implied quotes for small basket markets, worked out in time that the auctions can spare."""

import asyncio
import time
from collections.abc import Callable, Iterator
from datetime import date
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.market.match import Quote
from combex.market.order import Market, split_markets
from combex.market.rejection import Rejected
from combex_services.quote_publisher.pace import rest_seconds
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.runtime.solver.process import SolverDown
from combex_services.runtime.storage.store import OUTAGES

MAX_SERIES = 12
MAX_ORDERS = 500
"""A side of a basket's quote costs two auctions or more, so larger markets are quoted only on request."""
DEADLINE_SECONDS = 1.0  # An auction may have to wait this long behind a job of ours.
_MAX_REST_SECONDS = 60.0  # Bounds how stale baskets' quotes get.
_RETRY_SECONDS = 2.0  # A job that fails at once must not keep a clearer restarting its solver.

log = structlog.get_logger()

_Key = tuple[date, tuple[str, ...]]


class _Solved(NamedTuple):
    baskets: Market
    whole: Market
    """With the standard options on the same underlyings."""
    quotes: list[Quote]
    at: float


class BasketQuotes:
    """Solves one market at a time, the one that has waited longest, and rests after each."""

    def __init__(self, replica: BookReplica, quoter: Quoter, changed: Callable[[Book], None]) -> None:
        self._replica = replica
        self._quoter = quoter
        self._changed = changed
        self._solved: dict[_Key, _Solved] = {}
        self._revisions: dict[date, int] = {}
        self._stale = asyncio.Event()
        self._has_failed = False

    def wake(self) -> None:
        if BASKETS in self._replica.books:
            self._stale.set()

    def revision(self, expiry: date) -> int:
        return self._revisions.get(expiry, 0)

    def known(self, expiry: date) -> list[Quote]:
        """The quotes of those markets whose basket orders are still the ones that were solved."""
        return [
            quote
            for baskets in split_markets(self._replica.auction_orders(BASKETS, expiry))
            if (solved := self._solved.get((expiry, baskets.underlyings))) and solved.baskets == baskets
            for quote in solved.quotes
        ]

    async def run(self) -> None:
        while True:
            await self._stale.wait()
            self._stale.clear()
            started = time.monotonic()
            await self._solve_next()
            rest = rest_seconds(time.monotonic() - started, _MAX_REST_SECONDS)
            await asyncio.sleep(max(rest, _RETRY_SECONDS) if self._has_failed else rest)
            self._has_failed = False

    async def _solve_next(self) -> None:
        markets = {(whole.expiry, whole.underlyings): (baskets, whole) for baskets, whole in self._small()}
        for key in self._solved.keys() - markets.keys():
            del self._solved[key]
            self._announce(key[0])
        waiting = [
            (self._solved[key].at if key in self._solved else 0.0, key)
            for key, (_, whole) in markets.items()
            if key not in self._solved or self._solved[key].whole != whole
        ]
        if not waiting:
            return
        self._stale.set()
        _, key = min(waiting)
        baskets, whole = markets[key]
        contracts = list(dict.fromkeys(order.contract for order in baskets.orders))
        try:
            quotes = await self._quoter.quote(whole, contracts, self._quoter.unit, DEADLINE_SECONDS)
        except (Rejected, *OUTAGES):
            return  # The clearers have other work, which comes first.
        except SolverDown as error:
            self._has_failed = True
            log.error("quotes_failed", book=BASKETS, expiry=whole.expiry, reason=str(error))
            quotes, whole = [], replace(whole, orders=())  # Unlike the market, which so stays in the queue.
        self._solved[key] = _Solved(baskets, whole, quotes, time.monotonic())
        self._announce(whole.expiry)

    def _small(self) -> Iterator[tuple[Market, Market]]:
        for expiry in self._replica.books[BASKETS].markets:
            for baskets in split_markets(self._replica.auction_orders(BASKETS, expiry)):
                if len({order.contract for order in baskets.orders}) <= MAX_SERIES:
                    whole = self._replica.with_standard_options(baskets)
                    if len(whole.orders) <= MAX_ORDERS:
                        yield baskets, whole

    def _announce(self, expiry: date) -> None:
        self._revisions[expiry] = self.revision(expiry) + 1
        self._changed(self._replica.books[BASKETS])
