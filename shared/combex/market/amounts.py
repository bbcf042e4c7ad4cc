"""Exact amounts: prices, quantities, strikes and weights are decimals of bounded size."""

import re
from contextlib import AbstractContextManager
from decimal import Context, Decimal, DivisionByZero, Inexact, InvalidOperation, Overflow, localcontext

from combex.market.rejection import Code, Rejected, quoted

Number = Decimal | int | float | str

WHOLE_DIGITS = 12
PLACES = 9
ZERO = Decimal(0)
ONE = Decimal(1)
TICK = Decimal(1).scaleb(-PLACES)

_MAX_CHARACTERS = 64  # Three times the longest amount, for zeros and exponents.
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?([0-9]+))?")
_WITHIN_LIMITS = re.compile(rf"[0-9]{{1,{WHOLE_DIGITS}}}(?:\.[0-9]{{1,{PLACES}}})?")
_EXACT = Context(prec=400, traps=[Inexact, InvalidOperation, DivisionByZero, Overflow])
_ROUNDING = Context(prec=400)


def exactly() -> AbstractContextManager[Context]:
    """Make decimal arithmetic raise rather than round.

    Python's default keeps 28 digits, and a price times a quantity can have 42.
    """
    return localcontext(_EXACT)


def to_tick(amount: Decimal, rounding: str) -> Decimal:
    """Round to the last decimal place that amounts have, in the direction that the caller names."""
    return amount.quantize(TICK, rounding, _ROUNDING)


def plain(amount: Decimal) -> str:
    """Write an amount with no exponent, no trailing zeros and no negative zero."""
    if not amount:
        return "0"
    text = str(amount)  # Several times faster than `format`, which only an exponent needs.
    if "E" in text or "e" in text:
        text = format(amount, "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def parse_amount(value: Number, field: str) -> Decimal:
    """Read a finite number of either sign. A float stands for the digits that it prints as."""
    text = str(value).strip()
    if _WITHIN_LIMITS.fullmatch(text):
        return Decimal(text)
    if len(text) > _MAX_CHARACTERS:
        raise _too_many_digits(text, field)
    number = _NUMBER.fullmatch(text)
    if number is None:
        raise Rejected(Code.NOT_A_NUMBER, field, f"{field} {quoted(text)} is not a number such as 12.5")
    if len(number[1] or "") > 3:
        raise _too_many_digits(text, field)
    written = plain(Decimal(text))
    if not _WITHIN_LIMITS.fullmatch(written.removeprefix("-")):
        raise _too_many_digits(text, field)
    return Decimal(written)


def parse_positive(value: Number, field: str) -> Decimal:
    amount = parse_amount(value, field)
    if amount <= 0:
        raise Rejected(Code.NOT_POSITIVE, field, f"{field} {quoted(value)} must be above zero")
    return amount


def _too_many_digits(text: str, field: str) -> Rejected:
    limit = f"at most {WHOLE_DIGITS} before the point and {PLACES} after it"
    return Rejected(Code.TOO_MANY_DIGITS, field, f"{field} {quoted(text)} has too many digits; use {limit}")
