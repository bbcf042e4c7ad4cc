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


class Reading(Struct, frozen=True):
    orders: tuple[Order, ...]
    """In the order of the files, each with its own id."""
    series: tuple[Listing, ...]
    """Every contract in the files once, with or without orders."""
    quote_date: date | None
    """The latest day on which a chain says that it was quoted."""
    notes: tuple[str, ...]
    """What was recognised and what was left out, as sentences for people."""
