"""Rebuilding the market that each auction saw, which lies some way back from its commit."""

from collections import Counter
from collections.abc import Container, Mapping
from datetime import date

from combex.audit.discrepancy import require
from combex.book.state.book import Book
from combex.book.state.events import Matched
from combex.book.state.protection import allowances_of
from combex.market.order import Allowance, Order

View = tuple[date, int, bool]
"""An expiry, the last priority that took part, and whether the auction was the book's own."""
Part = tuple[list[Order], tuple[Allowance, ...]]
"""What one book brought to an auction."""


class MarketHistory:
    """A first pass over the journal says which views are wanted, so the second keeps only those."""

    def __init__(self, books: Mapping[str, Book]) -> None:
        self._books = books
        self._starts = {name: book.sequence for name, book in books.items()}
        self._wanted: dict[tuple[str, int], Counter[View]] = {}
        self._taken: dict[tuple[str, int, View], Part] = {}

    def foresee(self, book: str, event: Matched) -> None:
        for name, sequence, view in _views(book, event):
            self._wanted.setdefault((name, sequence), Counter())[view] += 1
            start = self._books.get(name)
            if start and start.versions.get(event.expiry, start.sequence) <= sequence <= start.sequence:
                self._look(start, sequence, view)  # The market has not changed between then and the trim.

    def observe(self, book: Book) -> None:
        """Call this after each event."""
        for view in self._wanted.get((book.name, book.sequence), ()):
            self._look(book, book.sequence, view)

    def of(self, book: str, event: Matched, unknown: Container[str]) -> Part | None:
        """The market behind a match, or None where trimming has taken part of it."""
        if event.only_held:
            parts = [None if name in unknown else self._held(name, n) for name, n in event.holds.items()]
        else:
            parts = [self._take(*each) for each in _views(book, event)]
        if None in parts:
            return None
        named = set(event.underlyings)
        known = [part for part in parts if part is not None]
        orders = [o for each, _ in known for o in each if o.contract.underlyings[0] in named]
        return orders, tuple(allowance for _, each in known for allowance in each)

    def _look(self, book: Book, sequence: int, view: View) -> None:
        expiry, cutoff, own = view
        self._taken[book.name, sequence, view] = (
            book.auction_orders(expiry, cutoff, immediate=own),
            book.allowances(expiry),
        )

    def _take(self, name: str, sequence: int, view: View) -> Part | None:
        orders, wanted = self._taken.get((name, sequence, view)), self._wanted[name, sequence]
        wanted[view] -= 1
        if not wanted[view]:
            self._taken.pop((name, sequence, view), None)
        if not wanted.total():
            del self._wanted[name, sequence]
        trimmed = sequence < self._starts.get(name, 0)
        require(orders is not None or trimmed, f"the auction read {name} at {sequence}, which is yet to come")
        return orders

    def _held(self, name: str, number: int) -> Part:
        book = self._books.get(name)
        require(book and number in book.holds, f"{name} has no hold {number}")
        assert book is not None
        quantities = book.holds[number].quantities
        states = sorted((book.orders[order_id] for order_id in quantities), key=lambda state: state.priority)
        orders = [Order(o.order_id, o.side, o.contract, quantities[o.order_id], o.price) for o in states]
        return orders, allowances_of(states, book.holds[number].allowances)


def _views(book: str, event: Matched) -> list[tuple[str, int, View]]:
    """A book that was halted or empty was read at 0, and gave nothing."""
    return [
        (name, sequence, (event.expiry, event.cutoffs.get(name, 0), name == book))
        for name, sequence in event.seen.items()
        if sequence and not event.only_held
    ]
