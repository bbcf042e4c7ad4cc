"""The fills feed against the journal: the same fills, once each, in the same order."""

from collections import deque
from collections.abc import Mapping

from combex.audit.discrepancy import at, require
from combex.book.state.events import Entry, Matched
from combex.protocol.feeds import Execution


class FillsFeed:
    def __init__(self, starts: Mapping[str, int]) -> None:
        """`starts` has, for each trimmed book, the last event that can't be compared."""
        self.expected: deque[dict[str, object]] = deque()
        self.compared = 0
        self._starts = starts
        self._latest = 0
        self._first: Execution | None = None

    def resume_at(self, record: Execution) -> bool:
        """Show it a trimmed feed's records until it finds one to begin with, which is then to be compared."""
        self._latest = self._latest or record.sequence - 1
        if record.book_sequence <= self._starts.get(record.book, 0):
            self.compare(record)
        else:
            self._first = record
        return self._first is not None

    def expect(self, entry: Entry, number: int, event: Matched) -> None:
        for order, fill in zip(event.orders, event.match.fills, strict=True):
            if self._first and (self._first.match_id, self._first.order_id) != (event.match_id, order.id):
                continue
            self._first = None
            self.expected.append(
                {
                    "match_id": event.match_id,
                    "time": entry.time,
                    "book": entry.book,
                    "book_sequence": number,
                    "fill_count": len(event.orders),
                    "order_id": order.id,
                    "account": order.account,
                    "contract": order.contract,
                    "side": order.side,
                    "quantity": fill.quantity,
                    "price": fill.price,
                }
            )

    def compare(self, record: Execution) -> None:
        with at(f"fills feed, record {record.sequence}"):
            require(record.sequence == self._latest + 1, f"it follows record {self._latest}")
            self._latest += 1
            if record.book_sequence <= self._starts.get(record.book, 0):
                return
            require(self.expected, "the journal has no such fill")
            fill = self.expected.popleft()
            wrong = ", ".join(name for name, value in fill.items() if getattr(record, name) != value)
            require(not wrong, f"order {fill['order_id']} in match {fill['match_id']} differs in {wrong}")
            self.compared += 1
