"""What books say to the custodian and the ledger, and hear from them. Any may be lost, late or repeated."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.book.state.margin_events import Holding

Serial = tuple[int, int]
"""The sequence number of its sender's takeover, and a count. So a later message has a higher one."""


class Roster(Struct, frozen=True, tag="Roster"):
    """The accounts with orders or holdings in a book, each with whether the book lacks collateral for it."""

    book: str
    serial: Serial
    accounts: dict[str, bool]


class RosterNoted(Struct, frozen=True, tag="RosterNoted"):
    roster: Serial


class RosterWanted(Struct, frozen=True, tag="RosterWanted"):
    """The custodian waits to hear from this book."""


class Draw(Struct, frozen=True, tag="Draw"):
    """For an order that waits, a book wants to have drawn so much in all."""

    book: str
    account: str
    serial: Serial
    returned: Decimal
    wanted: Decimal


class DrawAnswered(Struct, frozen=True, tag="DrawAnswered"):
    """If the book now has less than it wanted, it has all that the account can spare."""

    account: str
    draw: Serial
    serial: Serial
    granted: Decimal
    recovered: Decimal
    lacking_elsewhere: Decimal | None
    """What the account's other books lack. None if its loss in one of them has no limit."""


class Recall(Struct, frozen=True, tag="Recall"):
    """Return all that the account does not need, and let it take no more risk before asking again."""

    account: str
    serial: Serial
    granted: Decimal


class Recalled(Struct, frozen=True, tag="Recalled"):
    book: str
    account: str
    recall: Serial
    returned: Decimal
    needed: Decimal
    """The requirement, less the account's cash in the book."""
    unlimited: bool


class LedgerQuery(Struct, frozen=True, tag="LedgerQuery"):
    """Asks for the prices of closed expiries or, without any, for the holdings as of `sequence`."""

    book: str
    sequence: int
    expiries: tuple[date, ...] = ()


class OpeningHoldings(Struct, frozen=True, tag="OpeningHoldings"):
    """They have every trade up to `sequence`, and may have later ones."""

    sequence: int
    holdings: dict[str, Holding]


class FinalPrices(Struct, frozen=True, tag="FinalPrices"):
    expiry: date
    prices: dict[str, Decimal]


ToCustodian = Roster | Draw | Recalled
ToMarginDesk = RosterNoted | RosterWanted | DrawAnswered | Recall | OpeningHoldings | FinalPrices
MarginMessage = ToCustodian | ToMarginDesk | LedgerQuery
