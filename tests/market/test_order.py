import pytest

from combex.market.order import Order, market_for, split_markets
from combex.market.rejection import Code, Rejected
from tests.clearing.books import contract, order

ORDERS = [
    order(name, f"buy 1 {text} 1")
    for name, text in {
        "c": "C(C,1)",
        "d": "C(2 D,1)",
        "ab": "C(A + B,1)",
        "later": "C(A + D,1,2031-01-17)",
        "bc": "P(B - C,1)",
        "e": "C(E,1)",
    }.items()
]


def summary(market):
    return market.expiry.year, "".join(market.underlyings), [each.id for each in market.orders]


def test_a_market_is_one_expiry_and_connected_underlyings_with_its_orders_oldest_first():
    assert [summary(market) for market in split_markets(ORDERS)] == [
        (2030, "ABC", ["c", "ab", "bc"]),
        (2030, "D", ["d"]),
        (2030, "E", ["e"]),
        (2031, "AD", ["later"]),
    ]


def test_a_contract_joins_the_markets_that_it_names():
    assert summary(market_for(contract("C(D + E + F,1)"), ORDERS)) == (2030, "DEF", ["d", "e"])


@pytest.mark.parametrize(
    ("side", "quantity", "price", "code", "field"),
    [
        ("hold", 1, 1, Code.INVALID_VALUE, "side"),
        ("buy", 0, 1, Code.NOT_POSITIVE, "quantity"),
        ("buy", "1e-10", 1, Code.TOO_MANY_DIGITS, "quantity"),
        ("sell", 1, -1, Code.NOT_POSITIVE, "price"),
        ("sell", 1, "NaN", Code.NOT_A_NUMBER, "price"),
    ],
)
def test_a_bad_order_is_refused_with_a_code_and_a_field(side, quantity, price, code, field):
    with pytest.raises(Rejected) as refusal:
        Order.parse("o1", side, "C(A, 1, 2030-06-21)", quantity, price)
    assert (refusal.value.code, refusal.value.field) == (code, field)
