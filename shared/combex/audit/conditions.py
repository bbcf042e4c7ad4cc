"""What a match owes to each order's conditions, and to whether it was new."""

from collections.abc import Container, Mapping

from combex.audit.discrepancy import require
from combex.book.names import issuer
from combex.book.state.book import Book
from combex.book.state.events import Matched
from combex.book.state.order import TimeInForce
from combex.market.terms import Pricing


def check_conditions(books: Mapping[str, Book], own: str, event: Matched, unknown: Container[str]) -> None:
    """`books` are as they stood at the commit. Another book's newcomer may have come to rest by then."""
    newcomers = set(event.newcomers)
    for fill in event.match.fills:
        if (name := issuer(fill.order)) in unknown:
            continue
        order = books[name].orders[fill.order]
        new = books[name].is_new(order)
        if order.time_in_force is TimeInForce.FILL_OR_KILL:
            require(
                fill.quantity == order.leaves_quantity, f"fill-or-kill order {fill.order} is filled in part"
            )
        require(not (order.post_only and new), f"post-only order {fill.order} trades in its first auction")
        if event.terms.pricing is Pricing.RESTING and (new or name == own):
            wrongly = "resting" if new else "new"
            require(new == (fill.order in newcomers), f"order {fill.order} is wrongly priced as {wrongly}")
