"""Asking books: one, or all that a filter can touch."""

import asyncio
from collections import Counter
from collections.abc import Collection
from typing import TypeVar

from combex.book.answers import Answer, CancelledAll, Rejection
from combex.book.commands import Command, MassCancel
from combex.book.names import BASKETS, COLLATERAL
from combex.market.basket import parse_ticker
from combex.market.rejection import Code, Rejected
from combex_services.gateway.keeper_client import ANSWER_SECONDS, KeeperClient
from combex_services.runtime.storage.journal import list_books
from combex_services.runtime.storage.store import Store

T = TypeVar("T")

MAX_BOOKS = 10_000  # Each costs a keeper memory and a subscription, for good.
MAX_OPENED = 1_000  # New books that one account may open through one gateway, where any ticker may trade.
_REMEMBERED_CANCELS = 2_000  # Each may list every book, so at worst they take 160 MB.
_COUNT_SECONDS = 30.0  # Only the limit on books needs the count, so it may be stale.


def expect(answer: Answer, kind: type[T]) -> T:
    if isinstance(answer, Rejection):
        raise answer.error()
    assert isinstance(answer, kind)
    return answer


class BookRouter:
    def __init__(self, store: Store, keepers: KeeperClient) -> None:
        self.keepers = keepers
        self._store = store
        self._known: set[str] = set()
        self._cancelled_in: dict[MassCancel, list[str]] = {}
        self._opened: Counter[str] = Counter()

    async def keep_count(self) -> None:
        """Learn of the books that were opened earlier, or through other gateways."""
        while True:
            await self._learn()
            await asyncio.sleep(_COUNT_SECONDS)

    async def names(self, underlying: str | None = None) -> list[str]:
        """The books that exist now or, given a ticker, those of them that can hold orders on it.

        They include those that an earlier request is about to create.
        """
        async with asyncio.timeout(ANSWER_SECONDS):
            await self._learn()
        return sorted(self._known if underlying is None else self._known & {underlying, BASKETS})

    async def _learn(self) -> None:
        """The custodian has no orders, so no request about orders goes to it."""
        self._known.update(book for book in await list_books(self._store) if book != COLLATERAL)

    async def exists(self, book: str) -> bool:
        return not await self.missing([book])

    async def missing(self, books: Collection[str]) -> set[str]:
        if not self._known.issuperset(books):
            await self.names()
        return {book for book in books if book not in self._known}

    def reserve(self, book: str, account: str, *, listed: bool) -> None:
        """Any ticker makes a book, so their number is bounded, and so is one account's share of it."""
        if book in self._known:
            return
        if len(self._known) >= MAX_BOOKS:
            raise Rejected(Code.NOT_LISTED, "underlying", f"the exchange has its most books, {MAX_BOOKS}")
        if not listed and self._opened[account] >= MAX_OPENED:
            reason = f"{book} has no book, and you have opened {MAX_OPENED}; ask the operator to list it"
            raise Rejected(Code.OVER_LIMIT, "underlying", reason)
        self._opened[account] += 1
        self._known.add(book)

    def add(self, book: str) -> None:
        """An operator's request is about to create the book, which no limit prevents."""
        self._known.add(book)

    async def ask_each(
        self, books: list[str], command: Command, seconds: float = ANSWER_SECONDS
    ) -> list[Answer]:
        return await asyncio.gather(*(self.keepers.ask(book, command, seconds) for book in books))

    async def mass_cancel(self, books: list[str], command: MassCancel) -> CancelledAll:
        """A copy goes only where the first went. A book that has opened since could not tell it for one."""
        if command.request_id is not None:
            books = self._cancelled_in.setdefault(command, books)
            if len(self._cancelled_in) > _REMEMBERED_CANCELS:
                del self._cancelled_in[next(iter(self._cancelled_in))]
        answers = await self.ask_each(books, command)
        return CancelledAll(sum(expect(answer, CancelledAll).count for answer in answers))


def own_request_id(account: str, request_id: str | None) -> str | None:
    """Two accounts may choose the same id."""
    return None if request_id is None else f"{account} {request_id}"


def optional_ticker(text: str | None) -> str | None:
    return None if text is None else parse_ticker(text)
