"""What keepers and clearers send each other. Any letter may be lost, late or repeated."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.market.match import Fill, Proposal
from combex.market.order import Market, Order
from combex.market.terms import Terms


class _Letter(Struct, frozen=True, tag=True):
    pass


class AuctionJob(_Letter, frozen=True):
    attempt: str
    terms: Terms
    market: Market


class Solved(_Letter, frozen=True):
    attempt: str
    proposal: Proposal


class Failed(_Letter, frozen=True):
    attempt: str
    reason: str


class CopyRequest(_Letter, frozen=True):
    """The basket keeper asks for one expiry's orders: all, or those with priority up to `cutoff`."""

    attempt: str
    expiry: date
    cutoff: int | None
    known_version: int | None


class Copy(_Letter, frozen=True):
    """`orders` is None where the asker has this version already."""

    attempt: str
    book: str
    version: int
    orders: tuple[Order, ...] | None


class HoldRequest(_Letter, frozen=True):
    attempt: str
    cutoff: int
    quantities: dict[str, Decimal]


class Granted(_Letter, frozen=True):
    """What a book holds. The book repeats this until it hears the decision.

    `hold` is the sequence number of the event that placed the hold. A repeated request that comes
    after the decision makes a new hold with another number, which the old decision can't fill.
    """

    attempt: str
    book: str
    hold: int
    orders: tuple[Order, ...]


class Decision(_Letter, frozen=True):
    """Trade these fills out of a hold and release the rest. With no fills, it is an abort."""

    book: str
    hold: int
    match_id: str | None = None
    fills: tuple[Fill, ...] = ()


class Applied(_Letter, frozen=True):
    book: str
    hold: int


Letter = Solved | Failed | CopyRequest | Copy | HoldRequest | Granted | Decision | Applied
