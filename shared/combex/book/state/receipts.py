"""Which requests a book has taken, so that no keeper of it obeys one twice.

Receipts are stored beside an entry's events. They take no sequence number and are not in the state's hash,
so those who only read a book, in any release, can pass them by.
"""

from typing import TypeVar

from msgspec import Struct

REMEMBERED_GATEWAYS = 64  # Far more than run at once. Each start of a gateway counts as a new one.
REMEMBERED_REQUESTS = 1_000  # For each account: 30 a second, for as long as a client retries.

T = TypeVar("T")


class Receipts(Struct, omit_defaults=True):
    """A storage format. The oldest come first."""

    tickets: dict[str, dict[str, int]] = {}
    """By gateway and account, the ticket of the last request carried out."""
    obeyed: dict[str, dict[str, int]] = {}
    """By account and request, how many orders a mass cancel closed. Halts are under the account ""."""

    def __bool__(self) -> bool:
        return bool(self.tickets or self.obeyed)

    def add(self, newer: "Receipts") -> None:
        for gateway, tickets in newer.tickets.items():
            known = self.tickets.get(gateway, {})
            known.update(tickets)
            _keep_latest(self.tickets, {gateway: known}, REMEMBERED_GATEWAYS)
        for account, requests in newer.obeyed.items():
            _keep_latest(self.obeyed.setdefault(account, {}), requests, REMEMBERED_REQUESTS)

    def copy(self) -> "Receipts":
        copy = Receipts()
        copy.add(self)
        return copy


def _keep_latest(kept: dict[str, T], newer: dict[str, T], most: int) -> None:
    for key, value in newer.items():
        kept.pop(key, None)
        kept[key] = value
    while len(kept) > most:
        del kept[next(iter(kept))]
