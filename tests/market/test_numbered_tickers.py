"""Tickers that start with a digit, beside weights that do too."""

from decimal import Decimal

import pytest

from combex.book.names import book_of, is_order_id, issuer, order_id
from combex.market.basket import parse_basket
from combex.market.contract import Contract, at_other_strikes
from combex.market.rejection import Rejected

TICKERS = ["0991.HK", "5.HK", "9876.T", "130A.T", "1COV.DE", "6EM30", "7203", "2AAPL", "1E5", "2.X"]


@pytest.mark.parametrize("ticker", TICKERS)
@pytest.mark.parametrize("others", [{}, {"AAPL": 1}, {"0001.HK": 2}])
@pytest.mark.parametrize("weight", ["1", "-1", "2", "0.5", "100"])
def test_a_contracts_text_gives_the_contract_back(ticker, others, weight):
    contract = Contract("put", {ticker: weight, **others}, 50, "2030-06-21")
    assert dict(Contract.parse(contract.id).weights) == {ticker: Decimal(weight), **others}
    assert contract.osi is None
    book = book_of(contract)
    assert is_order_id(order_id(book, 7))
    assert issuer(order_id(book, 7)) == book


@pytest.mark.parametrize(
    ("text", "ticker", "weight"),
    [
        ("2AAPL", "AAPL", 2),
        ("2.AAPL", "AAPL", 2),
        ("100.5BRK.B", "BRK.B", 100.5),
        ("100BRK.B", "BRK.B", 100),
        ("0991.hk", "0991.HK", 1),
        ("2*0991.HK", "0991.HK", 2),
    ],
)
def test_digits_are_a_weight_unless_they_number_a_stock(text, ticker, weight):
    assert parse_basket(text) == ((ticker, weight),)


@pytest.mark.parametrize("text", ["AAPL - 1000", "150", "2 150", "1500.5"])
def test_a_number_is_no_asset(text):
    with pytest.raises(Rejected):
        parse_basket(text)


@pytest.mark.parametrize("strike", ["0", "12.50", "1E+3"])
def test_a_contract_at_another_strike_is_the_one_that_its_terms_give(strike):
    made = at_other_strikes(Contract("put", "A - 2 B", 1, "2030-06-21"))(Decimal(strike))
    built = Contract("put", "A - 2 B", strike, "2030-06-21")
    assert [getattr(made, name) for name in Contract.__slots__] == [
        getattr(built, name) for name in Contract.__slots__
    ]
