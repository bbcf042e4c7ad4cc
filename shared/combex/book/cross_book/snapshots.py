"""Gathering the other books' orders for a basket auction."""

from datetime import date

from msgspec.structs import replace

from combex.book.messages import MarketSnapshot, SnapshotRequest
from combex.book.unit_of_work import UnitOfWork
from combex.market.order import Allowance, Order


class MarketSnapshots:
    """Outlives an auction, so that a book that has not changed need not send its orders again."""

    def __init__(self) -> None:
        self.awaited: list[str] = []
        self._whole: dict[str, MarketSnapshot] = {}
        self._received: dict[str, MarketSnapshot] = {}

    def ask(self, work: UnitOfWork, attempt: str, expiry: date, books: list[str]) -> None:
        self._received, self.awaited = {}, list(books)
        for book in books:
            known = self._whole.get(book)
            work.send(book, SnapshotRequest(attempt, expiry, None, known.version if known else None))

    def receive(self, snapshot: MarketSnapshot) -> None:
        if snapshot.book not in self.awaited:
            return
        self.awaited.remove(snapshot.book)
        if snapshot.orders is None:
            snapshot = replace(self._whole[snapshot.book], newcomers=snapshot.newcomers)
        self._whole[snapshot.book] = self._received[snapshot.book] = snapshot

    def versions(self) -> dict[str, int]:
        return {book: self._received[book].version for book in sorted(self._received)}

    def newcomers(self) -> list[str]:
        return [order_id for book in sorted(self._received) for order_id in self._received[book].newcomers]

    def allowances(self) -> list[Allowance]:
        return [each for book in sorted(self._received) for each in self._received[book].allowances]

    def owners(self) -> list[dict[str, list[str]]]:
        return [self._received[book].owners for book in sorted(self._received)]

    def orders(self) -> list[Order]:
        return [order for book in sorted(self._received) for order in self._received[book].orders or ()]
