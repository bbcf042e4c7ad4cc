"""Asking books: one, or all that a filter can touch."""

import asyncio
from typing import TypeVar

from combex.book.answers import Answer, CancelledAll, Rejection
from combex.book.commands import Command, WithdrawAll
from combex.book.names import BASKETS
from combex.market.basket import parse_ticker
from combex.market.rejection import Code, Rejected
from combex_services.gateway.link import ANSWER_SECONDS, Link
from combex_services.runtime.journal import list_books
from combex_services.runtime.store import Store

T = TypeVar("T")

MAX_BOOKS = 10_000


def expect(answer: Answer, kind: type[T]) -> T:
    if isinstance(answer, Rejection):
        raise answer.error()
    assert isinstance(answer, kind)
    return answer


class Books:
    def __init__(self, store: Store, link: Link) -> None:
        self.link = link
        self._store = store
        self._known: set[str] = set()

    async def names(self, underlying: str | None = None) -> list[str]:
        """The books that exist now or, given a ticker, those of them that can hold orders on it."""
        async with asyncio.timeout(ANSWER_SECONDS):
            books = await list_books(self._store)
        self._known.update(books)
        return [book for book in books if underlying is None or book in (underlying, BASKETS)]

    async def exists(self, book: str) -> bool:
        return book in self._known or book in await self.names()

    def reserve(self, book: str) -> None:
        """Any ticker makes a book, so their number is bounded."""
        if book not in self._known and len(self._known) >= MAX_BOOKS:
            raise Rejected(Code.NOT_LISTED, "underlying", f"the exchange has its most books, {MAX_BOOKS}")
        self._known.add(book)

    async def ask_each(
        self, books: list[str], command: Command, seconds: float = ANSWER_SECONDS
    ) -> list[Answer]:
        return await asyncio.gather(*(self.link.ask(book, command, seconds) for book in books))

    async def withdraw_all(self, command: WithdrawAll) -> CancelledAll:
        answers = await self.ask_each(await self.names(command.underlying), command)
        return CancelledAll(sum(expect(answer, CancelledAll).count for answer in answers))


def optional_ticker(text: str | None) -> str | None:
    return None if text is None else parse_ticker(text)
