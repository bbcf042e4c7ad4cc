"""Gathering the other books' orders for a basket auction."""

from collections.abc import Mapping
from datetime import date

from combex.book.messages import Copy, CopyRequest
from combex.book.unit_of_work import Turn
from combex.market.order import Order


class Copies:
    """Outlives an auction, so that a book that has not changed need not send its orders again."""

    def __init__(self) -> None:
        self.awaited: list[str] = []
        self._whole: dict[str, Copy] = {}
        self._received: dict[str, Copy] = {}
        self._cut = False

    def ask(
        self, turn: Turn, attempt: str, expiry: date, books: list[str], cutoffs: Mapping[str, int] | None
    ) -> None:
        """Ask for every order, or with `cutoffs` for what is left of an earlier try's."""
        self._cut = cutoffs is not None
        self._received = {}
        self.awaited = [book for book in books if cutoffs is None or book in cutoffs]
        for book in self.awaited:
            if cutoffs is not None:
                turn.send(book, CopyRequest(attempt, expiry, cutoffs[book], None))
            else:
                known = self._whole.get(book)
                turn.send(book, CopyRequest(attempt, expiry, None, known.version if known else None))

    def receive(self, copy: Copy) -> None:
        if copy.book not in self.awaited:
            return
        self.awaited.remove(copy.book)
        if copy.orders is None:
            copy = self._whole[copy.book]
        elif not self._cut:
            self._whole[copy.book] = copy
        self._received[copy.book] = copy

    def versions(self) -> dict[str, int]:
        return {book: self._received[book].version for book in sorted(self._received)}

    def orders(self) -> list[Order]:
        return [order for book in sorted(self._received) for order in self._received[book].orders or ()]
