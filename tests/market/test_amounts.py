from datetime import date
from decimal import Decimal, Inexact

import pytest

from combex.market.amounts import exactly, parse_amount, parse_positive, plain
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms


@pytest.mark.parametrize(
    ("value", "written"),
    [(0.1, "0.1"), (" 12.50 ", "12.5"), ("1e3", "1000"), ("-.5", "-0.5"), ("-0", "0"), (1e-9, "0.000000001")],
)
def test_an_amount_is_the_digits_that_were_written(value, written):
    assert plain(parse_amount(value, "price")) == written


@pytest.mark.parametrize(
    ("code", "values"),
    [
        (
            Code.NOT_A_NUMBER,
            ["", "NaN", float("inf"), "1,5", "1_000", "0x10", "\N{FULLWIDTH DIGIT ONE}", True],
        ),
        (Code.TOO_MANY_DIGITS, ["1e12", "0.0000000001", "1e999999999", "1" * 999, 0.1 + 0.2]),
        (Code.NOT_POSITIVE, [0, "-0", "-1"]),
    ],
)
def test_a_bad_amount_is_refused_with_a_code_and_a_field(code, values):
    for value in values:
        with pytest.raises(Rejected) as refusal:
            parse_positive(value, "price")
        assert (refusal.value.code, refusal.value.field) == (code, "price"), value


def test_exact_arithmetic_keeps_every_digit_or_raises():
    largest = Decimal("999999999999.999999999")
    with exactly():
        assert largest * largest == Decimal(f"{(10**21 - 1) ** 2}e-18")
        with pytest.raises(Inexact):
            Decimal(1) / 3


def test_the_discount_is_continuous_and_stops_at_expiry():
    terms = Terms(rate=Decimal("0.05"), as_of=date(2029, 6, 21))
    assert terms.discount(date(2030, 6, 21)) == Decimal("0.951229424500714")
    assert terms.discount(date(2029, 1, 1)) == 1


@pytest.mark.parametrize(
    ("given", "code", "field"),
    [
        ({"offset": "none"}, Code.INVALID_VALUE, "offset"),
        ({"lot": 0.5}, Code.INVALID_VALUE, "lot"),
        ({"lot": Decimal(0)}, Code.NOT_POSITIVE, "lot"),
        ({"rate": Decimal(5)}, Code.INVALID_VALUE, "rate"),
        ({"rate": Decimal("NaN")}, Code.NOT_A_NUMBER, "rate"),
        ({"rate": Decimal("0.05")}, Code.MISSING_FIELD, "as_of"),
        ({"exchange_share": Decimal("1.1")}, Code.INVALID_VALUE, "exchange_share"),
        ({"deadline_seconds": float("nan")}, Code.INVALID_VALUE, "deadline"),
    ],
)
def test_bad_terms_are_refused_with_a_code_and_a_field(given, code, field):
    with pytest.raises(Rejected) as refusal:
        Terms(**given)
    assert (refusal.value.code, refusal.value.field) == (code, field)
