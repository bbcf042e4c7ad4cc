"""All or none: every fill of a match becomes one trade in its order's book, and nothing else does."""

from collections.abc import Container, Iterable, Mapping

from combex.audit.discrepancy import require
from combex.book.messages import Decision
from combex.book.names import BASKETS, issuer
from combex.book.state.book import Book
from combex.book.state.events import Delivered, Matched, OrderChanged
from combex.market.amounts import ZERO
from combex.market.match import Fill
from combex.market.order import Order


class Commitments:
    def __init__(self, books: Mapping[str, Book]) -> None:
        """`books` are as the audit starts with them: empty, or from snapshots."""
        self._books = books
        self._due: dict[str, tuple[str | None, Fill]] = {}
        self.waiting: dict[tuple[str, int], Decision] = {}
        """Committed, and still held in their books."""
        for book in books.values():
            self.waiting.update(book.undelivered)

    def commit(self, book: Book, event: Matched, unknown: Container[str]) -> None:
        """`unknown` names the books whose state at this point was trimmed away."""
        fills = event.match.fills
        require([order.id for order in event.orders] == [f.order for f in fills], "fills and orders differ")
        for order, fill in zip(event.orders, fills, strict=True):
            name = issuer(order.id)
            require(name in (event.holds or [book.name]), f"order {order.id} is filled with no hold on it")
            if name not in unknown:
                self._check_backing(self._books.get(name), event.holds.get(name), order, fill)
        if not event.holds:
            self._expect(event.match_id, fills)
        for name, hold in event.holds.items():
            require((name, hold) not in self.waiting, f"hold {hold} of {name} is in two matches")
            own = tuple(fill for fill in fills if issuer(fill.order) == name)
            self.waiting[name, hold] = Decision(name, hold, event.match_id, own)

    def release(self, book: Book, hold: int) -> None:
        require(hold in book.holds, f"there is no hold {hold} to release")
        if decision := self.waiting.pop((book.name, hold), None):
            self._expect(decision.match_id, decision.fills)

    def trade(self, event: OrderChanged, unknown: Container[str]) -> None:
        name = event.order.order_id
        if name not in self._due and BASKETS in unknown and issuer(event.match_id or "") == BASKETS:
            return
        require(name in self._due, f"order {name} trades outside any committed match")
        match_id, fill = self._due.pop(name)
        agrees = (event.match_id, event.last_quantity, event.last_price, event.leg_prices) == (
            match_id,
            fill.quantity,
            fill.price,
            fill.legs,
        )
        require(agrees, f"the trade of order {name} is not its fill in match {match_id}")

    def forget(self, book: Book, event: Delivered, unknown: Container[str]) -> None:
        key = (event.book, event.hold)
        require(key in book.undelivered, f"no match waits for hold {event.hold} of {event.book}")
        applied = event.book in unknown or not self._is_held(*key)
        require(applied, f"{event.book} has not recorded its part of the match on hold {event.hold}")
        self.waiting.pop(key, None)

    def end_entry(self) -> None:
        """A book records its whole part of a match in one write."""
        for name, (match_id, _) in self._due.items():
            require(False, f"order {name} lacks its trade in match {match_id}")

    def unfinished(self) -> set[str | None]:
        return {decision.match_id for key, decision in self.waiting.items() if self._is_held(*key)}

    def _is_held(self, book: str, hold: int) -> bool:
        return book in self._books and hold in self._books[book].holds

    def _expect(self, match_id: str | None, fills: Iterable[Fill]) -> None:
        self.end_entry()
        self._due = {fill.order: (match_id, fill) for fill in fills}

    @staticmethod
    def _check_backing(book: Book | None, hold: int | None, order: Order, fill: Fill) -> None:
        state = book.orders.get(order.id) if book else None
        require(state, f"order {order.id} is not open")
        assert book is not None
        assert state is not None
        same = Order(order.id, state.side, state.contract, order.quantity, state.price, state.account)
        require(order == same, f"the match's copy of order {order.id} differs from the book's")
        if hold is None:
            backed = book.available(state)
        else:
            backed = book.holds[hold].quantities.get(order.id, ZERO) if hold in book.holds else ZERO
        require(fill.quantity <= backed, f"order {order.id} is filled beyond what was free or held for it")
