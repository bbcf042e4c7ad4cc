"""The holds that an auction collects for one proposal."""

import math
from collections.abc import Iterable, Mapping
from datetime import date

from combex.book.cross_book.holds import apply_decision, grant
from combex.book.messages import Decision, Granted, HoldRequest
from combex.book.names import issuer
from combex.book.unit_of_work import UnitOfWork
from combex.market.match import Fill
from combex.market.order import Allowance, Order

MAX_HOLD_SECONDS = 4.0  # Cancels wait on holds, and a gateway waits 5 s for their answer.


class HoldCoordinator:
    def __init__(self) -> None:
        self.awaited: list[str] = []
        self._granted: dict[str, Granted] = {}
        self._ends = math.inf

    def request(
        self,
        work: UnitOfWork,
        attempt: str,
        cutoffs: Mapping[str, int],
        wanted: Iterable[Order],
        whole: Mapping[str, date],
    ) -> None:
        """Hold this book's part of what is wanted at once, and ask the other books for theirs.

        The books in `whole` are asked for all their orders of an expiry.
        """
        own = work.book.name
        requests = {own: HoldRequest(attempt, cutoffs[own], {})}
        requests |= {book: HoldRequest(attempt, 0, {}, market=expiry) for book, expiry in whole.items()}
        for order in wanted:
            if (book := issuer(order.id)) not in requests:
                requests[book] = HoldRequest(attempt, cutoffs[book], {})
            requests[book].quantities[order.id] = order.quantity
            requests[book].series[order.id] = order.contract, order.side
        self._granted = {own: grant(work, requests.pop(own))}
        self.awaited, self._ends = list(requests), work.now + MAX_HOLD_SECONDS
        for book, request in requests.items():
            work.send(book, request)

    @property
    def must_end_by(self) -> float:
        return self._ends if self._granted else math.inf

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

    def allowances(self) -> tuple[Allowance, ...]:
        return tuple(each for book in sorted(self._granted) for each in self._granted[book].allowances)

    def owners(self) -> list[dict[str, list[str]]]:
        """In each book, the ids of each account's orders."""
        books: list[dict[str, list[str]]] = []
        for book in sorted(self._granted):
            books.append({})
            for order in self._granted[book].orders:
                books[-1].setdefault(order.account, []).append(order.id)
        return books

    def newcomers(self) -> tuple[str, ...]:
        return tuple(order_id for book in sorted(self._granted) for order_id in self._granted[book].newcomers)

    def decide(self, work: UnitOfWork, match_id: str | None = None, fills: tuple[Fill, ...] = ()) -> None:
        """Tell every book the outcome. In an abort, the release of this book's own hold is the record."""
        for book, hold in self.numbers().items():
            decision = Decision(book, hold, match_id, tuple(f for f in fills if issuer(f.order) == book))
            if book == work.book.name:
                apply_decision(work, decision)
            else:
                work.send(book, decision)
        self.awaited, self._granted = [], {}
