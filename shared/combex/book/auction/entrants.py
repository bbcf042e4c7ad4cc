"""The orders of its own book that take part in an auction."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import takewhile

from combex.book.auction.self_trades import owners_of
from combex.book.auction.uncrossed import is_uncrossed
from combex.book.cross_book.snapshots import MarketSnapshots
from combex.book.orders.changes import close
from combex.book.state.book import Book
from combex.book.state.events import Auctioned
from combex.book.state.order import IMMEDIATE, OrderState
from combex.book.unit_of_work import UnitOfWork
from combex.market.order import Market, Order
from combex.market.terms import Pricing, Terms


class Entrants:
    """Those of one market whose priority is at most `cutoff`."""

    def __init__(self, book: Book, expiry: date, underlyings: tuple[str, ...]) -> None:
        self.cutoff = book.sequence
        self._book, self._expiry, self._underlyings = book, expiry, underlyings
        self._named = frozenset(underlyings)

    def orders(self) -> list[Order]:
        orders = self._book.auction_orders(self._expiry, self.cutoff, immediate=True)
        if len(self._named) == 1:
            return orders
        return [order for order in orders if order.contract.underlyings[0] in self._named]

    def market(self, work: UnitOfWork, orders: list[Order], others: MarketSnapshots) -> Market:
        """These orders, with those of the other books."""
        book, expiry = self._book, self._expiry
        own = book.owners(expiry) if work.rules.prevents_self_trades else {}
        allowances = (*book.allowances(expiry), *others.allowances())
        owners = owners_of(work, [own, *others.owners()])
        return Market(expiry, self._underlyings, (*orders, *others.orders()), allowances, owners)

    def among(self, order_ids: Iterable[str]) -> list[OrderState]:
        """Oldest first."""
        entered = [
            order
            for order in map(self._book.orders.__getitem__, order_ids)
            if order.contract.expiry == self._expiry
            and order.priority <= self.cutoff
            and order.contract.underlyings[0] in self._named
        ]
        return sorted(entered, key=lambda order: (order.priority, order.order_id))

    def since(self, priority: int) -> list[OrderState]:
        orders = self._youngest_first()
        return self.among(
            order.order_id for order in takewhile(lambda order: order.priority > priority, orders)
        )

    def are_only_requoted(self, since: int, orders: Sequence[Order], terms: Terms) -> bool:
        """Whether nothing but quotes has come since a priority, and these orders plainly do not cross."""
        if len(self._named) > 1:
            return False
        later = takewhile(lambda order: order.priority > since, self._youngest_first())
        if not all(order.quote for order in later):
            return False
        return is_uncrossed(orders, float(terms.discount(self._expiry)))

    def _youngest_first(self) -> Iterator[OrderState]:
        return reversed(self._book.markets.get(self._expiry, {}).values())

    def newcomers(self, cutoff: int) -> tuple[str, ...]:
        return self._book.newcomers(self._expiry, self._underlyings, cutoff)

    def to_favour(self, terms: Terms, others: MarketSnapshots) -> tuple[str, ...]:
        """Under resting pricing, the new orders of every book."""
        return (*self.newcomers(self.cutoff), *others.newcomers()) if terms.pricing is Pricing.RESTING else ()

    def rest(self, work: UnitOfWork, cutoff: int, *, across_books: bool) -> None:
        """Record that orders up to a priority are no longer new, where some rule asks."""
        ruled = work.rules.pricing is Pricing.RESTING or (across_books and work.rules.prevents_self_trades)
        if (ruled or self.among(self._book.posting)) and self.newcomers(cutoff):
            work.record(Auctioned(self._expiry, self._underlyings, cutoff))

    def cancel_immediate(self, work: UnitOfWork) -> None:
        for order in self.among(self._book.immediate):
            close(work, order, IMMEDIATE[order.time_in_force])
