"""Single orders that arrive together go to their book together, and so cost little more than a batch."""

from typing import NamedTuple

from combex.book.commands import PlaceOrder, ReplaceOrder, SubmitOrders
from combex.protocol.requests import MAX_BATCH


class Caller(NamedTuple):
    """Who waits for the answer to one request."""

    address: str
    verb: str
    since: float


class OrderBatch(NamedTuple):
    book: str
    command: SubmitOrders
    callers: list[Caller]
    """One for each item of the command."""


class OrderBatcher:
    """Nothing waits to be joined. An order joins only the last that came for its book, so none overtakes."""

    def __init__(self) -> None:
        self._open: dict[str, OrderBatch] = {}

    def join(
        self, account: str, book: str, item: PlaceOrder | ReplaceOrder, caller: Caller
    ) -> OrderBatch | None:
        """Returns the order's batch if it is a new one, which the caller must send off."""
        batch = self._open.get(book)
        if batch is None or batch.command.account != account or len(batch.callers) >= MAX_BATCH:
            batch = self._open[book] = OrderBatch(
                book, SubmitOrders(account, [item], separately=True), [caller]
            )
            return batch
        batch.command.items.append(item)
        batch.callers.append(caller)
        return None

    def close(self, batch: OrderBatch) -> None:
        if self._open.get(batch.book) is batch:
            del self._open[batch.book]

    def close_all(self) -> None:
        """Another kind of request has come, perhaps a cancel, and later orders must stay behind it."""
        self._open.clear()
