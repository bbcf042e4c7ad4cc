"""The durable feeds. Their records are numbered from 1 without gaps, and are stored as they are sent."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Generic, TypeVar

from msgspec import Struct

from combex.book.state.order import ExecType, OrderState
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import Proof, Scenario, Status
from combex.market.order import Side

Record = TypeVar("Record")

FORMAT = 1


class PackageFill(Struct, frozen=True, gc=False):
    """The trade in a package that a leg is part of. `price` is the net price, and `id` stays text."""

    id: str
    side: Side
    quantity: Decimal
    price: Decimal


class Leg(Struct, frozen=True, gc=False, omit_defaults=True):
    """All that traded in one match in one contract, on one side, at one price, alone or in one package."""

    contract: Contract
    side: Side
    quantity: Decimal
    price: Decimal
    package: PackageFill | None = None


def legs_of(
    contract: Contract, side: Side, quantity: Decimal, price: Decimal, leg_prices: Sequence[Decimal]
) -> list[Leg]:
    """One trade, as trades in single contracts."""
    if not leg_prices:
        return [Leg(contract, side, quantity, price)]
    package = PackageFill(contract.id, side, quantity, price)
    with exactly():
        return [
            Leg(leg, Side.BUY if side.sign * ratio > 0 else Side.SELL, abs(ratio) * quantity, each, package)
            for (leg, ratio), each in zip(contract.legs, leg_prices, strict=True)
        ]


class ExecutionReport(Struct, frozen=True, gc=False, omit_defaults=True):
    """Something happened to an order. A trade has `last_quantity`, `last_price` and `match_id`.

    In a package's trade, `last_price` is the net price, and `legs` has what traded of each contract.
    """

    sequence: int
    time: datetime
    book: str
    book_sequence: int
    exec_type: ExecType
    order: OrderState
    last_quantity: Decimal | None = None
    last_price: Decimal | None = None
    match_id: str | None = None
    legs: tuple[Leg, ...] = ()


class Execution(Struct, frozen=True, gc=False, omit_defaults=True):
    """One fill, for downstream systems. The `fill_count` fills of a match follow each other.

    An order in a package has one for each leg, with that leg's contract, side, quantity and price. A match's
    first fill has the `interest` that the exchange must earn by expiry, at the rules' rate, not to lose.
    """

    sequence: int
    time: datetime
    book: str
    book_sequence: int
    match_id: str
    fill_count: int
    order_id: str
    account: str
    contract: Contract
    side: Side
    quantity: Decimal
    price: Decimal
    package: PackageFill | None = None
    interest: Decimal = ZERO


class Trade(Struct, frozen=True):
    """A match on the public tape, with no accounts and no order ids.

    A match too large for one message lists fewer than its `leg_count` legs, and no scenarios.
    """

    sequence: int
    time: datetime
    match_id: str
    expiry: date
    underlyings: tuple[str, ...]
    offset: Decimal
    surplus: Decimal
    bound: Decimal
    status: Status
    proof: Proof
    leg_count: int
    legs: list[Leg]
    scenarios: tuple[Scenario, ...]
    certified: bool = False
    """The keeper checked the match's certificate, which is in the journal. The first release had none."""


class Records(Struct, Generic[Record], frozen=True, tag="records"):
    """Consecutive records of a feed. `latest` is the newest sequence number when this was written."""

    format: int
    latest: int
    records: list[Record]
