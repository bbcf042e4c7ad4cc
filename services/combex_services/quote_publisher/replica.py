"""The books as the journal has them, a moment behind their keepers."""

from collections.abc import Callable
from contextlib import aclosing
from datetime import date

from combex.book.names import BASKETS
from combex.book.state.book import Book
from combex.book.state.order import OrderStatus
from combex.market.contract import Contract
from combex.market.order import Market, Order, market_for
from combex_services.quote_publisher.pace import MIN_REST_SECONDS
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.journal import Journal, list_books, read_entry
from combex_services.runtime.storage.progress import StreamCursor
from combex_services.runtime.storage.store import Store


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
    def __init__(self, store: Store, position: int, books: dict[str, Book]) -> None:
        self.books = books
        self.progress = StreamCursor(store, Stream.JOURNAL, position)
        self._store = store

    @classmethod
    async def load(cls, store: Store) -> "BookReplica":
        position = await store.head(Stream.JOURNAL)
        return cls(
            store,
            position,
            {name: (await Journal.load(store, name)).book for name in await list_books(store)},
        )

    async def follow(self, changed: Callable[[Book], None]) -> None:
        for book in self.books.values():
            changed(book)
        async with aclosing(
            self._store.follow(Stream.JOURNAL, names.journal(">"), self.progress.position)
        ) as runs:
            async for run in runs:
                for stored in run:
                    entry = await read_entry(self._store, stored)
                    if entry.book not in self.books:
                        self.books[entry.book] = Book(entry.book)
                    book = self.books[entry.book]
                    if entry.sequence > book.sequence:  # Loading may have gone past where following began.
                        book.replay(entry)
                        changed(book)
                    self.progress.advance(stored.sequence)
                await self.progress.rest(MIN_REST_SECONDS / 2)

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
