"""The fills feed against the journal: the same fills, once each, in the same order."""

from collections import deque
from collections.abc import Mapping

from combex.audit.discrepancy import at, require
from combex.book.state.events import Entry, Matched
from combex.market.amounts import exactly
from combex.market.order import Side
from combex.protocol.feeds import Execution, PackageFill


class FillsFeed:
    def __init__(self, starts: Mapping[str, int]) -> None:
        """`starts` has, for each trimmed book, the last event that can't be compared."""
        self.expected: deque[dict[str, object]] = deque()
        self.compared = 0
        self._starts = starts
        self._latest = 0
        self._has_interest = False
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
        legs = [
            (order, fill, leg, order.side.sign * ratio, price)
            for order, fill in zip(event.orders, event.match.fills, strict=True)
            for (leg, ratio), price in zip(order.contract.legs, fill.legs or [fill.price], strict=True)
        ]
        interest = event.terms.interest(event.match.offset, event.expiry)
        for place, (order, fill, leg, bought, price) in enumerate(legs):
            first = self._first
            if first and (first.match_id, first.order_id, first.contract) != (event.match_id, order.id, leg):
                continue
            self._first = None
            with exactly():
                quantity = abs(bought) * fill.quantity
            whole = PackageFill(order.contract.id, order.side, fill.quantity, fill.price)
            self.expected.append(
                {
                    "match_id": event.match_id,
                    "time": entry.time,
                    "book": entry.book,
                    "book_sequence": number,
                    "fill_count": len(legs),
                    "order_id": order.id,
                    "account": order.account,
                    "contract": leg,
                    "side": Side.BUY if bought > 0 else Side.SELL,
                    "quantity": quantity,
                    "price": price,
                    "package": whole if fill.legs else None,
                    "interest": 0 if place else interest,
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
            self._has_interest |= bool(record.interest)
            if not self._has_interest:  # The first release recorded none.
                del fill["interest"]
            wrong = ", ".join(name for name, value in fill.items() if getattr(record, name) != value)
            require(not wrong, f"order {fill['order_id']} in match {fill['match_id']} differs in {wrong}")
            self.compared += 1
