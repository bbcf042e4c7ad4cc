"""The holds that an auction collects for one proposal."""

from collections.abc import Mapping
from decimal import Decimal

from combex.book.cross_book.holds import apply_decision, grant
from combex.book.messages import Decision, Granted, HoldRequest
from combex.book.names import issuer
from combex.book.unit_of_work import UnitOfWork
from combex.market.match import Fill
from combex.market.order import Order


class HoldCoordinator:
    def __init__(self) -> None:
        self.awaited: list[str] = []
        self._granted: dict[str, Granted] = {}

    def request(
        self, work: UnitOfWork, attempt: str, cutoffs: Mapping[str, int], wanted: Mapping[str, Decimal]
    ) -> None:
        """Hold this book's part of what is wanted at once, and ask the other books for theirs."""
        own = work.book.name
        requests = {own: HoldRequest(attempt, cutoffs[own], {})}
        for order_id, quantity in wanted.items():
            book = issuer(order_id)
            requests.setdefault(book, HoldRequest(attempt, cutoffs[book], {}))
            requests[book].quantities[order_id] = quantity
        self._granted = {own: grant(work, requests.pop(own))}
        self.awaited = list(requests)
        for book, request in requests.items():
            work.send(book, request)

    def receive(self, granted: Granted) -> bool:
        """Whether the hold is one of these. One that comes after the wait is over is not."""
        if granted.book in self.awaited:
            self.awaited.remove(granted.book)
            self._granted[granted.book] = granted
        return self.numbers().get(granted.book) == granted.hold

    def numbers(self) -> dict[str, int]:
        return {book: granted.hold for book, granted in self._granted.items()}

    def orders(self) -> tuple[Order, ...]:
        return tuple(order for book in sorted(self._granted) for order in self._granted[book].orders)

    def decide(self, work: UnitOfWork, match_id: str | None = None, fills: tuple[Fill, ...] = ()) -> None:
        """Tell every book the outcome. In an abort, the release of this book's own hold is the record."""
        for book, hold in self.numbers().items():
            decision = Decision(book, hold, match_id, tuple(f for f in fills if issuer(f.order) == book))
            if book == work.book.name:
                apply_decision(work, decision)
            else:
                work.send(book, decision)
        self.awaited, self._granted = [], {}
