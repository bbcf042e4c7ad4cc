from datetime import date
from decimal import Decimal

import pytest

from combex.book.state.book import Corrupt
from combex.market.contract import Contract
from combex.market.order import Side
from combex.protocol.codec import encode_internal
from combex_services.ledger.accounts import EXCHANGE, Ledger
from combex_services.ledger.snapshot import read_ledger, restore_ledger, save_ledger

DAY = date(2130, 6, 21)


def half_settled():
    ledger = Ledger()
    ledger.book_fill(
        ("alice", "baskets"), Side.BUY, Contract.parse(f"C(2 A + B, 250, {DAY})"), Decimal(1), Decimal(11)
    )
    ledger.book_fill(("bob", "A"), Side.SELL, Contract.parse(f"C(A, 100, {DAY})"), Decimal(2), Decimal(3))
    ledger.book_price(DAY, "A", Decimal("120.5"))
    return ledger


def test_a_restored_ledger_settles_what_was_waiting_and_then_forgets_the_expiry():
    ledger = restore_ledger(read_ledger(encode_internal(save_ledger(half_settled(), 1))))
    ledger.forget_settled(DAY)
    assert not ledger.has_forgotten(DAY)
    ledger.book_price(DAY, "B", Decimal(30))
    ledger.forget_settled(DAY)

    assert {name: ledger.account(name).cash for name in ledger.accounts} == {
        "alice": 21 - 11,
        "bob": 6 - 41,
        EXCHANGE: 25,
    }
    assert ledger.has_forgotten(DAY)
    assert "2130" not in repr([value for value in vars(ledger).values() if isinstance(value, dict)])


def test_a_snapshot_with_an_unknown_field_is_refused_rather_than_saved_again_without_it():
    data = encode_internal(save_ledger(half_settled(), 1)).replace(b'"premiums"', b'"gifts":"1","premiums"')
    with pytest.raises(Corrupt, match="upgrade combex"):
        read_ledger(data)
