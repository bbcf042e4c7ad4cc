"""What a book has seen, against which an operator's names and settlement prices are checked."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from combex.book.answers import Survey
from combex.book.names import BASKETS, COLLATERAL
from combex.book.state.book import Book
from combex.book.state.order import CancelReason, OrderState
from combex.market.order import Side
from combex.market.package import Package

_RECENT_ORDERS = 200  # Both sides of a chain's calls and puts at 50 strikes.


def survey(book: Book, expiry: date | None) -> Survey:
    accounts = sorted(name for name, each in book.accounts.items() if each.entered or each.stamps)
    if book.name == COLLATERAL:
        return Survey(sorted(book.custody.deposits), [])
    tickers = {name for each in book.conversions.values() for name in (each.ticker, *each.weights)}
    if book.name == BASKETS:
        baskets = {order.contract.id: order.contract for order in (*book.orders.values(), *_closed(book))}
        return Survey(accounts, sorted(tickers.union(*(each.underlyings for each in baskets.values()))))
    if accounts:
        tickers.add(book.name)
    return Survey(accounts, sorted(tickers), None if expiry is None else _last_range(book, expiry))


def _closed(book: Book) -> Iterator[OrderState]:
    return (order for account in book.accounts.values() for order in account.closed.values())


def _last_range(book: Book, expiry: date) -> tuple[Decimal, Decimal] | None:
    """From the first of these that has an ask: the orders that stand, or stood at the close; the latest
    that were filled or pulled; those of other expiries. Bids come last, since they can be absurdly low.
    """
    closed = [order for order in _closed(book) if order.contract.expiry == expiry]
    standing = [order for order in closed if order.cancel_reason is CancelReason.CONTRACT_EXPIRED]
    standing += book.markets.get(expiry, {}).values()
    recent = heapq.nlargest(_RECENT_ORDERS, closed, key=lambda order: order.priority)
    for side in (Side.SELL, Side.BUY):
        for orders in (standing, recent, book.orders.values()):
            if found := _break_evens(order for order in orders if order.side is side):
                return found
    return None


def _break_evens(orders: Iterable[OrderState]) -> tuple[Decimal, Decimal] | None:
    """Nobody sells an option for less than it pays now, so calls cap the asset's price and puts floor it."""
    caps: list[Decimal] = []
    floors: list[Decimal] = []
    for order in orders:
        if type(contract := order.contract) is Package:
            continue
        weight = contract.weights[0][1]
        level = (contract.strike + contract.sign * order.price) / weight
        if level > 0:
            (caps if contract.sign * weight > 0 else floors).append(level)
    ends = [pick(levels) for pick, levels in ((min, caps), (max, floors)) if levels]
    return (min(ends), max(ends)) if ends else None
