"""What the journal records. This is a storage format: change it only in ways that old journals survive."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from combex.book.state.margin_events import CustodyEvent, HoldingsEvent
from combex.book.state.order import ExecType, OrderState
from combex.book.state.receipts import Receipts
from combex.market.conversion import Conversion
from combex.market.match import Match
from combex.market.order import Order
from combex.market.rejection import Code
from combex.market.terms import Terms

FORMAT = 1


class TookOver(Struct, frozen=True, tag="took_over"):
    """A keeper's first write, which fences out the one before it."""

    owner: str


class OrderChanged(Struct, frozen=True, gc=False, tag="order_changed", omit_defaults=True):
    """Carries the whole order as it now stands, so that a report needs nothing but the event."""

    exec_type: ExecType
    order: OrderState
    last_quantity: Decimal | None = None
    last_price: Decimal | None = None
    match_id: str | None = None
    leg_prices: tuple[Decimal, ...] = ()
    """Where a package trades. `last_price` is then its net price."""


class Refused(Struct, frozen=True, gc=False, tag="refused"):
    """An order or replacement was refused for good. A copy that comes late must not be judged afresh."""

    account: str
    client_order_id: str
    terms: str
    """A hash of what was asked for. The id is still free for other terms."""
    code: Code
    field: str | None
    reason: str


class QuoteStamp(Struct, frozen=True, gc=False, array_like=True, omit_defaults=True):
    """An account's latest mass quote in one market: enough to know a retry, or a late copy of another."""

    underlying: str
    expiry: date
    sequence: int
    checksum: int
    refusal: tuple[Code, str | None, str] | None = None


class Quoted(Struct, frozen=True, gc=False, tag="quoted"):
    """A mass quote was judged. The quotes that it pulls come before this event, and those it adds after."""

    account: str
    stamp: QuoteStamp
    changes: list[tuple[int, Decimal, Decimal]]
    """For each open quote that changes: the number in its order id, its price, and its size."""


class Matched(Struct, frozen=True, tag="matched", omit_defaults=True):
    """The commit of a match, in every book that it touches. Each book then records its own trades."""

    match_id: str
    expiry: date
    underlyings: tuple[str, ...]
    terms: Terms
    match: Match
    orders: tuple[Order, ...]
    """The order behind each fill."""
    cutoffs: dict[str, int]
    """For each book in the auction, the last priority that took part."""
    seen: dict[str, int]
    """For each book in the auction, its sequence number when the orders were read. Audits go back to it."""
    holds: dict[str, int]
    """The hold in each book, this one included. Empty where the match needed none."""
    only_held: bool
    """Orders went away during the auction, and it was solved again over what was held."""
    newcomers: tuple[str, ...] = ()
    """Under resting pricing, the filled orders that were not resting before the auction."""
    no_self_trades: bool = False
    """The rules kept each account's orders from matching among themselves."""


class Auctioned(Struct, frozen=True, tag="auctioned"):
    """A market's orders up to this priority have had their first auction, and now count as resting.

    It is recorded only where that matters: under resting pricing, for a post-only order, or for self-trades.
    """

    expiry: date
    underlyings: tuple[str, ...]
    cutoff: int


class Held(Struct, frozen=True, tag="held", omit_defaults=True):
    attempt: str
    quantities: dict[str, Decimal]
    allowances: dict[str, Decimal] = {}
    """By account, what is set aside of its protection. No more may trade out of this hold."""


class Released(Struct, frozen=True, tag="released"):
    hold: int


class Delivered(Struct, frozen=True, tag="delivered"):
    """Another book has recorded its part of a match, so the basket book need not remember it."""

    book: str
    hold: int


class ProtectionSet(Struct, frozen=True, tag="protection_set"):
    """An account's protection starts afresh, with nothing counted. A quantity of 0 switches it off."""

    account: str
    sequence: int
    quantity: Decimal
    window_seconds: float


class ProtectionUsed(Struct, frozen=True, tag="protection_used"):
    """What the trades just before take of an account's protection. If it trips, the cancels follow."""

    account: str
    time: datetime
    quantity: Decimal
    trips: bool


class ProtectionFreed(Struct, frozen=True, tag="protection_freed"):
    """So many of the matches counted, the oldest, have left the window."""

    account: str
    count: int


class HaltChanged(Struct, frozen=True, tag="halt_changed"):
    halted: bool


class QuotesForgotten(Struct, frozen=True, tag="quotes_forgotten"):
    """The book drops its closed quotes and mass quotes of the expiries up to a date, which have closed."""

    through: date


class Delisted(Struct, frozen=True, tag="delisted"):
    """A ticker was converted into others. The cancels of the orders that name it follow."""

    conversion: Conversion


class Checkpointed(Struct, frozen=True, tag="checkpointed"):
    """The hash of the state just before this event. Whoever replays the journal must arrive at it."""

    digest: str


Event = (
    TookOver
    | OrderChanged
    | Refused
    | Quoted
    | Matched
    | Auctioned
    | Held
    | Released
    | Delivered
    | ProtectionSet
    | ProtectionUsed
    | ProtectionFreed
    | HaltChanged
    | QuotesForgotten
    | Delisted
    | HoldingsEvent
    | CustodyEvent
    | Checkpointed
)


class Entry(Struct, frozen=True, omit_defaults=True):
    """One write. Its events are numbered from `sequence` up. An empty one only tests the fence."""

    format: int
    book: str
    sequence: int
    time: datetime
    events: list[Event]
    receipts: Receipts | None = None
