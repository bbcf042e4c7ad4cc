"""What the journal records of collateral. A storage format, like the other events.

A book and the custodian each record running totals of what has passed between them. So a message that is
lost, late or repeated moves nothing twice.
"""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.market.contract import Contract


class Holding(Struct, frozen=True):
    """What an account's trades in one book have come to: premiums and payoffs, and what has yet to settle."""

    cash: Decimal
    positions: list[tuple[Contract, Decimal]]


class MarginOpened(Struct, frozen=True, tag="margin_opened"):
    """From here on the book counts positions and cash, starting from the ledger's."""

    holdings: dict[str, Holding]


class MarginClosed(Struct, frozen=True, tag="margin_closed"):
    """Margin was switched off. The book forgets positions and cash, and keeps what it has drawn."""


class CapsSet(Struct, frozen=True, tag="caps_set"):
    caps: dict[str, Decimal]


class PledgeMoved(Struct, frozen=True, tag="pledge_moved"):
    """All that the book has ever received of an account's collateral, and all that it has returned."""

    account: str
    received: Decimal
    returned: Decimal


class PositionsSettled(Struct, frozen=True, tag="positions_settled"):
    """Every position of the expiry that has all of its prices here turns into cash."""

    expiry: date
    prices: dict[str, Decimal]


class TransferJudged(Struct, frozen=True, tag="transfer_judged", omit_defaults=True):
    """A deposit or, if negative, a withdrawal. With a `refusal`, nothing moved, and nothing will."""

    reference: str
    account: str
    amount: Decimal
    refusal: str | None = None


class Pledged(Struct, frozen=True, tag="pledged", omit_defaults=True):
    """All that the custodian has ever granted a book for an account, and all that it has recovered."""

    account: str
    book: str
    granted: Decimal
    recovered: Decimal
    short: bool = False
    """The book needs more than it has, or may."""


class BookEnrolled(Struct, frozen=True, tag="book_enrolled"):
    """The custodian has a pledge, if only of nothing, for every account with orders or holdings there."""

    book: str


class EnrolmentLapsed(Struct, frozen=True, tag="enrolment_lapsed"):
    """Margin was switched off, so books may take on accounts without the custodian's knowledge."""


HoldingsEvent = MarginOpened | MarginClosed | CapsSet | PledgeMoved | PositionsSettled
CustodyEvent = TransferJudged | Pledged | BookEnrolled | EnrolmentLapsed
