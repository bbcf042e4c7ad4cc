"""Single orders that arrive together go to their book together, and so cost little more than a batch."""

from typing import NamedTuple

from combex.book.commands import Amend, Enter, Place
from combex.protocol.requests import MAX_BATCH


class Caller(NamedTuple):
    """Who waits for the answer to one request."""

    address: str
    verb: str
    since: float


class Convoy(NamedTuple):
    book: str
    command: Enter
    callers: list[Caller]
    """One for each item of the command."""


class Convoys:
    """Nothing waits to be joined. An order joins only the last that came for its book, so none overtakes."""

    def __init__(self) -> None:
        self._open: dict[str, Convoy] = {}

    def join(self, account: str, book: str, item: Place | Amend, caller: Caller) -> Convoy | None:
        """Returns the order's convoy if it is a new one, which the caller must send off."""
        convoy = self._open.get(book)
        if convoy is None or convoy.command.account != account or len(convoy.callers) >= MAX_BATCH:
            convoy = self._open[book] = Convoy(book, Enter(account, [item]), [caller])
            return convoy
        convoy.command.items.append(item)
        convoy.callers.append(caller)
        return None

    def close(self, convoy: Convoy) -> None:
        if self._open.get(convoy.book) is convoy:
            del self._open[convoy.book]

    def close_all(self) -> None:
        """Another kind of request has come, perhaps a cancel, and later orders must stay behind it."""
        self._open.clear()
