"""Fill-or-kill and post-only. Solvers know neither, so an auction cancels the order and solves again."""

from collections.abc import Iterable

from combex.book.state.book import Book
from combex.book.state.order import CancelReason, OrderState, TimeInForce
from combex.market.match import Fill

SINGLE_ROUNDS = 8
"""Cancelling one order may spare the others, but each costs a solve while the market waits."""
MOST_ROUNDS = 2 * SINGLE_ROUNDS
"""A queue can show one offender to a solve. Past this, every order with the same condition goes."""


def to_cancel(
    book: Book, fills: Iterable[Fill], entered: Iterable[OrderState], rounds: int
) -> list[tuple[str, CancelReason]]:
    """The orders that must go before these fills can be a match, youngest first.

    `entered` are the auction's orders with a condition, and `rounds` counts its earlier cancellations.
    Post-only orders go first, since one may have taken what a fill-or-kill order needs.
    """
    filled = {fill.order: fill.quantity for fill in fills}
    youngest_first = sorted(entered, key=lambda order: -order.priority)
    posting = [order for order in youngest_first if order.order_id in book.posting]
    whole = [order for order in youngest_first if order.time_in_force is TimeInForce.FILL_OR_KILL]
    taking = [order for order in posting if order.order_id in filled]
    split = [order for order in whole if 0 < filled.get(order.order_id, 0) < order.leaves_quantity]
    for reason, offenders, alike in (
        (CancelReason.POST_ONLY, taking, posting),
        (CancelReason.FILL_OR_KILL, split, whole),
    ):
        if offenders:
            chosen = offenders[:1] if rounds < SINGLE_ROUNDS else offenders if rounds < MOST_ROUNDS else alike
            return [(order.order_id, reason) for order in chosen]
    return []
