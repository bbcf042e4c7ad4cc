"""The books that a shard needs, as the journal has them, a moment behind their keepers."""

import asyncio
import time
import zlib
from collections import deque
from collections.abc import Collection
from datetime import date

from combex.book.names import BASKETS, book_of
from combex.book.state.book import Book
from combex.book.state.order import OrderStatus
from combex.market.contract import Contract
from combex.market.order import Market, Order, market_for
from combex_services.quote_publisher.copies import BookCopies
from combex_services.runtime.storage.progress import CATCH_UP_SECONDS

_POLL_SECONDS = 1.0  # The longest that a new book, or a lost live message, goes unnoticed.
_AUCTION_SECONDS, _AUCTION_POLL_SECONDS = 1.5, 0.01  # Several auctions of baskets, and one of a chain.
_SAMPLE = 1000  # Entries, enough to tell a shard's part of the journal to within a few percent.
_BORROW_SECONDS = 600.0  # Whoever asked for a basket's quote is likely to ask again.


def resting_orders(book: Book, expiry: date) -> list[Order]:
    """Held quantity counts. An auction may hold whole chains for a moment, and gives most of them back."""
    if not book.held:
        return book.auction_orders(expiry, immediate=False)
    hidden = book.immediate | book.posting
    return [
        Order(order.order_id, order.side, order.contract, order.leaves_quantity, order.price)
        for order in book.markets.get(expiry, {}).values()
        if order.status is not OrderStatus.PENDING_CANCEL and order.order_id not in hidden
    ]


class BookReplica:
    """A shard's own books. The one that has the baskets also borrows the books of their assets."""

    def __init__(self, copies: BookCopies, shard: int = 0, shards: int = 1) -> None:
        self.copies = copies
        self.books = copies.books
        self._shard, self._shards = shard, shards
        self._borrowed_until: dict[str, float] = {}
        self._own_positions: deque[int] = deque(maxlen=_SAMPLE)
        copies.heard = self._count

    def is_mine(self, book: str) -> bool:
        return zlib.crc32(book.encode()) % self._shards == self._shard

    def part(self) -> float:
        """This shard's part of the journal's latest entries, and at least an even one."""
        own = self._own_positions
        return max(1 / self._shards, (len(own) - 1) / (own[-1] - own[0]) if len(own) > 1 else 1)

    async def load(self) -> None:
        if self._shards == 1:
            await self.copies.hear_all()
        await self.copies.catch_up_all(self.is_mine)
        await self._look()

    async def keep_looking(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self._look()

    async def catch_up(self, books: Collection[str] | None = None) -> None:
        """Wait for all that is stored now of some books, or else of the shard's own."""
        self._borrow(books or ())
        async with asyncio.timeout(CATCH_UP_SECONDS):
            await (self.copies.catch_up_all(self.is_mine) if books is None else self.copies.catch_up(books))

    async def first_auctions(self, contract: Contract) -> None:
        """Let the new orders in a contract's market have theirs, which a quote can't foresee in full.

        The journal shows which orders are new only under resting pricing, and late for makers' quotes.
        """
        name, expiry, until = book_of(contract), contract.expiry, time.monotonic() + _AUCTION_SECONDS
        if not (orders := self.auction_orders(name, expiry)):
            return
        market, cutoff = market_for(contract, orders), self.books[name].sequence
        waiting = {order.id for order in market.orders if not self.books[name].orders[order.id].quote}
        while waiting.intersection(self.books[name].newcomers(expiry, market.underlyings, cutoff)):
            if time.monotonic() > until:
                return
            await asyncio.sleep(_AUCTION_POLL_SECONDS)

    async def next_change(self, name: str, expiry: date) -> None:
        """Wait for a market to change, for as long as an auction may take."""
        version, until = self.books[name].versions.get(expiry), time.monotonic() + _AUCTION_SECONDS
        while self.books[name].versions.get(expiry) == version:
            if time.monotonic() > until:
                return
            await asyncio.sleep(_AUCTION_POLL_SECONDS)

    async def chains_of_baskets(self) -> None:
        """Borrow what new baskets need, so that none is quoted without its cover."""
        if missing := self._assets_of_baskets() - self._borrowed_until.keys():
            self._borrow(missing)
            await self.copies.catch_up(missing)

    def _count(self, book: str, position: int) -> None:
        own = self._own_positions
        if self.is_mine(book) and (not own or position > own[-1]):
            own.append(position)

    async def _look(self) -> None:
        now = time.monotonic()
        self._borrowed_until = {name: until for name, until in self._borrowed_until.items() if until > now}
        self._borrow(self._assets_of_baskets())
        for name in [name for name in self.books if not self._is_wanted(name)]:
            await self.copies.drop(name)
        await self.copies.catch_up_all(self._is_wanted)

    def _assets_of_baskets(self) -> set[str]:
        if self._shards == 1 or BASKETS not in self.books:
            return set()
        baskets = {order.contract.underlyings for order in self.books[BASKETS].orders.values()}
        return {ticker for basket in baskets for ticker in basket if not self.is_mine(ticker)}

    def _borrow(self, books: Collection[str]) -> None:
        until = time.monotonic() + _BORROW_SECONDS
        self._borrowed_until |= {name: until for name in books if not self.is_mine(name)}

    def _is_wanted(self, book: str) -> bool:
        return self.is_mine(book) or book in self._borrowed_until

    def auction_orders(self, name: str, expiry: date) -> list[Order]:
        """What a new order could meet. Immediate-or-cancel orders will be gone, and a halt stops all."""
        book = self.books.get(name)
        return [] if book is None or book.halted else resting_orders(book, expiry)

    def version(self, name: str, expiry: date) -> int | None:
        """It changes whenever `auction_orders` does."""
        book = self.books.get(name)
        return None if book is None or book.halted else book.versions.get(expiry)

    def chain(self, ticker: str, expiry: date) -> Market:
        return self.with_standard_options(Market(expiry, (ticker,), ()))

    def market_of(self, contract: Contract) -> Market:
        """The orders that an order in this contract would be cleared with."""
        expiry = contract.expiry
        if len(contract.underlyings) == 1:
            return self.chain(contract.underlyings[0], expiry)
        if BASKETS in self.books and self.books[BASKETS].halted:
            return Market(expiry, contract.underlyings, ())
        return self.with_standard_options(market_for(contract, self.auction_orders(BASKETS, expiry)))

    def with_standard_options(self, baskets: Market) -> Market:
        standard = (
            order for ticker in baskets.underlyings for order in self.auction_orders(ticker, baskets.expiry)
        )
        books = (self.books[ticker] for ticker in baskets.underlyings if ticker in self.books)
        allowances = tuple(each for book in books for each in book.allowances(baskets.expiry))
        return Market(baskets.expiry, baskets.underlyings, (*baskets.orders, *standard), allowances)
