"""What a set of files holds."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.market.contract import Contract
from combex.market.order import Order


class Listing(Struct, frozen=True, gc=False):
    """A series with the best bid and ask that the files list for it. A side with no order is None."""

    contract: Contract
    bid: Decimal | None
    ask: Decimal | None

    def best_with(self, other: "Listing") -> "Listing":
        """The higher bid and the lower ask of two listings of one contract."""
        bid = max((each for each in (self.bid, other.bid) if each is not None), default=None)
        ask = min((each for each in (self.ask, other.ask) if each is not None), default=None)
        return Listing(self.contract, bid, ask)


class FileColumn(Struct, frozen=True):
    file: str
    position: int
    """From 1."""
    heading: str
    field: str | None
    """What it is read as, such as `bid` or `put_ask`. None if it is not read."""


class Reading(Struct, frozen=True):
    orders: tuple[Order, ...]
    """In the order of the files, each with its own id."""
    series: tuple[Listing, ...]
    """Every series in the files, with or without orders. One stands twice only if a chain lists it twice.

    Packages are among them, each the way round that buys its first leg.
    """
    quote_date: date | None
    """The latest day on which a chain says that it was quoted."""
    notes: tuple[str, ...]
    """What was recognised and what was left out, as sentences for people."""
    columns: tuple[FileColumn, ...] = ()
    """The columns under each distinct header."""
