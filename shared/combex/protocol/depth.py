"""What rests in each series by price, and what has traded in it. None of it needs a solver."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct, field

from combex.market.contract import Contract

MAX_LEVELS = 10  # As deep as most exchanges' feeds by price, and it bounds the size of a series.


class Level(Struct, frozen=True, gc=False):
    """The open quantity at one price, and how many orders it is in."""

    price: Decimal
    quantity: Decimal
    orders: int


class LastTrade(Struct, frozen=True, gc=False):
    """A series' part in its latest match: all that traded, and the price of the largest fill."""

    price: Decimal
    quantity: Decimal
    time: datetime


class SeriesDepth(Struct, frozen=True, gc=False):
    """The ten best prices on each side, best first. `volume` is what has traded since midnight UTC."""

    contract: Contract
    bids: list[Level]
    asks: list[Level]
    last: LastTrade | None
    volume: Decimal


class PackageDepth(Struct, frozen=True, gc=False):
    """The ten best net prices on each side, which may be zero or negative. Its trades count in its legs.

    A package is listed as the one that buys its first leg. A bid for its opposite shows as an ask.
    """

    package: Contract
    bids: list[Level]
    asks: list[Level]


class MarketDepth(Struct, frozen=True, tag="depth"):
    """Every series of one book and expiry that has orders or has traded, and apart from them its packages.

    It replaces any message with a lower `sequence`, which rises in jumps. The orders are those after the
    book's event `book_sequence`. A very large market comes in pages.
    """

    book: str
    expiry: date
    sequence: int
    book_sequence: int
    time: datetime
    halted: bool
    page: int
    pages: int
    series: list[SeriesDepth]
    packages: list[PackageDepth] = field(default_factory=list)
