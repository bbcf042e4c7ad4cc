"""The ledger's whole state as one value, so that a start need not read every fill.

These are storage formats. A new field needs a default, which stands for it in older snapshots. A release
that meets a field it does not know stops, since it would save the ledger again without it.
"""

from datetime import date
from decimal import Decimal

from msgspec import Struct, ValidationError

from combex.book.state.book import Corrupt
from combex.market.contract import Contract
from combex.protocol.codec import decode
from combex_services.ledger.accounts import Account, Holder, Ledger

FORMAT = 1


class SavedCash(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    premiums: Decimal
    settlements: Decimal


class SavedLedger(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    format: int
    prices_position: int
    """How far `SETTLEMENTS` has been read."""
    cash: dict[str, dict[str, SavedCash]]
    """By account and book."""
    positions: list[tuple[Contract, list[tuple[Holder, Decimal]]]]
    prices: dict[date, dict[str, Decimal]]
    forgotten_through: date
    interest: Decimal


def save_ledger(ledger: Ledger, prices_position: int) -> SavedLedger:
    return SavedLedger(
        format=FORMAT,
        prices_position=prices_position,
        cash={
            name: {book: SavedCash(each.premiums, each.settlements) for book, each in books.items()}
            for name, books in ledger.accounts.items()
        },
        interest=ledger.interest,
        positions=list(ledger.open_positions()),
        prices=ledger.prices,
        forgotten_through=ledger.forgotten_through,
    )


def restore_ledger(saved: SavedLedger) -> Ledger:
    ledger = Ledger()
    ledger.prices.update(saved.prices)
    ledger.forgotten_through = saved.forgotten_through
    ledger.interest = saved.interest
    for name, books in saved.cash.items():
        ledger.accounts[name].update({book: Account(c.premiums, c.settlements) for book, c in books.items()})
    for contract, quantities in saved.positions:
        ledger.carry_over(contract, quantities)
    return ledger


def read_ledger(data: bytes) -> SavedLedger:
    try:
        saved = decode(data, SavedLedger)
        if saved.format != FORMAT:
            raise ValidationError(f"it is in format {saved.format}")
    except ValidationError as error:
        raise Corrupt(f"the ledger's snapshot is from a later release ({error}); upgrade combex") from None
    return saved
