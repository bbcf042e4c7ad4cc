"""What keepers and clearers send each other. Any message may be lost, late or repeated."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.market.contract import Contract
from combex.market.match import Fill, Outdated, Proposal
from combex.market.order import Allowance, Market, Order, Side
from combex.market.terms import Terms


class AuctionJob(Struct, frozen=True, tag="AuctionJob", omit_defaults=True):
    attempt: str
    terms: Terms
    market: Market
    newcomers: tuple[str, ...] = ()
    """Under resting pricing, the ids of the orders that were not resting before the auction."""
    outdated: Outdated | None = None
    """Where the market is what was held for a proposal, that proposal."""


class Solved(Struct, frozen=True, tag="Solved"):
    attempt: str
    proposal: Proposal


class Failed(Struct, frozen=True, tag="Failed"):
    attempt: str
    reason: str


class SnapshotRequest(Struct, frozen=True, tag="CopyRequest"):
    """The basket keeper asks for one expiry's orders: all, or those with priority up to `cutoff`."""

    attempt: str
    expiry: date
    cutoff: int | None
    known_version: int | None


class MarketSnapshot(Struct, frozen=True, tag="Copy", omit_defaults=True):
    """`orders` is None where the asker has this version already."""

    attempt: str
    book: str
    version: int
    orders: tuple[Order, ...] | None
    newcomers: tuple[str, ...] = ()
    allowances: tuple[Allowance, ...] = ()
    owners: dict[str, list[str]] = {}
    """Where self-trades are prevented: by account, its orders, oldest first."""


class HoldRequest(Struct, frozen=True, tag="HoldRequest", omit_defaults=True):
    """Hold these quantities of orders whose priority is at most `cutoff`."""

    attempt: str
    cutoff: int
    quantities: dict[str, Decimal]
    series: dict[str, tuple[Contract, Side]] = {}
    """By order id. What that order no longer has is held from whichever orders now offer the same."""
    market: date | None = None
    """Hold all that a snapshot of this expiry would show."""


class Granted(Struct, frozen=True, tag="Granted", omit_defaults=True):
    """What a book holds. The book repeats this until it hears the decision.

    `hold` is the sequence number of the event that placed the hold. A repeated request that comes
    after the decision makes a new hold with another number, which the old decision can't fill.
    """

    attempt: str
    book: str
    hold: int
    orders: tuple[Order, ...]
    newcomers: tuple[str, ...] = ()
    allowances: tuple[Allowance, ...] = ()


class Decision(Struct, frozen=True, tag="Decision"):
    """Trade these fills out of a hold and release the rest. With no fills, it is an abort."""

    book: str
    hold: int
    match_id: str | None = None
    fills: tuple[Fill, ...] = ()


class Applied(Struct, frozen=True, tag="Applied"):
    book: str
    hold: int


class SelfTraded(Struct, frozen=True, tag="SelfTraded"):
    """Cancel those of these orders that the attempt saw: it holds them, or their priority is in `cutoff`."""

    attempt: str
    cutoff: int
    orders: tuple[str, ...]


PeerMessage = SelfTraded | SnapshotRequest | MarketSnapshot | HoldRequest | Granted | Decision | Applied
Message = Solved | Failed | PeerMessage
