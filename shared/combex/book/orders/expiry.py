"""Orders that end by the clock: at their own time, at their contract's expiry, or on a trader's silence."""

import heapq
from collections.abc import Mapping
from datetime import timedelta

from combex.book.orders.cancels import select
from combex.book.orders.changes import close
from combex.book.state.book import Book
from combex.book.state.events import QuotesForgotten
from combex.book.state.order import CancelReason, OrderState
from combex.book.unit_of_work import UnitOfWork

_DAY_SECONDS = 86_400
_REMEMBERED = timedelta(days=7)  # Settlement prices are checked against these, even after a long weekend.


class OrderExpiry:
    def __init__(self, book: Book, heartbeats: Mapping[str, float], now: float) -> None:
        self._book = book
        self._heartbeats = heartbeats
        self._timed: list[tuple[float, str]] = []
        self._watched_since: dict[str, float] = {}
        self._tidied_day = 0.0
        for order in book.orders.values():
            self.watch(order, now)

    def watch(self, order: OrderState, now: float) -> None:
        """Take note of a new order. Placing one counts as a heartbeat, and so does a keeper's start."""
        if order.cancel_on_disconnect:
            self._watched_since[order.account] = now
        if order.expire_time is not None:
            heapq.heappush(self._timed, (order.expire_time.timestamp(), order.order_id))
            if len(self._timed) > 2 * len(self._book.orders) + 1000:
                self._timed = sorted(timed for timed in self._timed if timed[1] in self._book.orders)

    def sweep(self, work: UnitOfWork) -> None:
        book = self._book
        while self._timed and work.has_come(self._timed[0][0]):
            if order := book.orders.get(heapq.heappop(self._timed)[1]):
                close(work, order, CancelReason.EXPIRE_TIME)
        for expiry in sorted(book.markets):
            if not work.has_come(work.rules.closes_at(expiry)):
                break
            for order in list(book.markets[expiry].values()):
                close(work, order, CancelReason.CONTRACT_EXPIRED)
        if self._tidied_day != (day := work.now // _DAY_SECONDS) and not book.holds:
            self._tidied_day, through = day, work.time.date() - _REMEMBERED
            if any(expiry <= through for each in book.accounts.values() for _, expiry in each.stamps):
                work.record(QuotesForgotten(through))
        for account, since in list(self._watched_since.items()):
            heard = max(since, self._heartbeats.get(account, since))
            if work.has_come(heard + work.rules.heartbeat_timeout_seconds):
                del self._watched_since[account]
                for order in select(book, account, None, None):
                    if order.cancel_on_disconnect:
                        close(work, order, CancelReason.DISCONNECTED)
