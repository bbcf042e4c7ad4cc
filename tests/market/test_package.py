import pickle
from datetime import date
from decimal import Decimal

import pytest

from combex import Contract, Order, Package, Rejected
from combex.market.basket_names import BasketNames

EXPIRY = date(2030, 6, 21)
BUTTERFLY = "C(X, 90, 2030-06-21) - 2 C(X, 100, 2030-06-21) + C(X, 110, 2030-06-21)"


@pytest.mark.parametrize(
    "text",
    [
        BUTTERFLY,
        "c(x,110)+C(X, 90.0)-2*C(X,100)",
        "-C(X, 100) + C(X, 90) - 1 C(X, 100) + C(X, 110) + P(X, 5) - P(X, 5)",
        "X300621C00090000 - 2 X     300621C00100000 + X300621C00110000",
    ],
)
def test_a_package_has_one_id_however_it_is_written(text):
    package = Contract.parse(text, EXPIRY)
    assert (package.id, package.underlyings, package.expiry) == (BUTTERFLY, ("X",), EXPIRY)
    assert pickle.loads(pickle.dumps(package)) == Contract.parse(package.id) == package


def test_a_package_pays_its_legs_and_its_opposite_pays_minus_that():
    package = Contract.parse("P(A + B, 100) - P(A, 60) - P(B, 50)", EXPIRY)
    prices = {"A": Decimal(40), "B": Decimal(55)}
    assert (package.payoff(prices), package.opposite.payoff(prices)) == (5 - 20, 20 - 5)
    assert Contract.parse(package.opposite.id).opposite == package


def test_legs_that_leave_one_contract_are_that_contract():
    assert type(Contract.parse("C(X, 1) + C(X, 2) - C(X, 2)", EXPIRY)) is Contract


def test_a_leg_may_name_a_basket():
    package = BasketNames([("AB", "A + B")]).parse("C(AB, 1) - C(AB, 2)", EXPIRY)
    assert package == Package([(Contract("call", "A + B", k, EXPIRY), r) for k, r in ((1, 1), (2, -1))])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("C(X, 1) - C(X, 1, 2031-01-17)", "one expiry, and these have 2030-06-21 and 2031-01-17"),
        ("C(X, 1) - 1.5 C(X, 2)", "whole number"),
        ("2 C(X, 1) - 4 C(X, 2)", "by 2"),
        ("2 C(X, 1)", "raise the quantity"),
        ("C(X, 1) - C(X, 1)", "two different contracts"),
        ("C(X, 1) C(X, 2)", "is not a leg"),
        ("C(X, 1) - 1001 C(X, 2)", "at most 1000"),
        (" + ".join(f"C(X, {strike})" for strike in range(17)), "at most 16 legs"),
        (" + ".join(["C(X, 1)"] * 100_000), "at most 16 legs"),
    ],
    ids=range(9),
)
def test_a_bad_package_is_refused_with_its_cause(text, cause):
    with pytest.raises(Rejected, match=cause):
        Contract.parse(text, EXPIRY)


def test_only_a_package_may_have_a_price_of_zero_or_less():
    assert Order.parse("a", "buy", BUTTERFLY, 1, "-0.5").price == Decimal("-0.5")
    with pytest.raises(Rejected, match="above zero"):
        Order.parse("a", "buy", "C(X, 90, 2030-06-21)", 1, 0)
