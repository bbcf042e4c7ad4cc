"""The terms of an option, read from its symbol."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache

from msgspec import Struct

from combex.files.values.cells import narrow
from combex.files.values.dates import make_date, readings
from combex.market.amounts import ONE
from combex.market.basket import format_basket
from combex.market.contract import OptionType

_ROOT = r"(?:O:|\.?/|[-.+$^])?(?P<root>[A-Z][A-Z0-9./]{0,9}?|\d{3,6}[A-Z]?\.[A-Z]{1,4})"
_STRIKE = r"(?P<strike>\d{1,9}(?:\.\d{1,6})?)"
_YMD = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_VENUE = r"(?:-(?P<exchange>[A-Z0-9]{1,2}))?"
_WORDS = r"(?P<date>\d[\w/.-]{5,10}|\d\d? [A-Z]{3} \d{2,4}|[A-Z]{3} ?\d\d?[,' ]+\d{2,4})"
_FORMS = {
    name: re.compile(form, re.ASCII)
    for name, form in {
        # AAPL  300621C00150000, padded or not; OptionMetrics' C150000; thinkorswim's .AAPL300621C150.
        "osi": rf"{_ROOT} *{_YMD}(?P<type>[CP]){_STRIKE}{_VENUE}",
        # Cboe's SPX3021F1500-E: year, day, and a letter for month and type, A to L for calls.
        "cboe": rf"{_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}{_VENUE}",
        # TD Ameritrade's AAPL_062130C150.
        "ameritrade": rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?P<type>[CP]){_STRIKE}",
        # BTC-21JUN30-90000-C, XRP_USDC-21JUN30-0d5-C, BTC-300621-90000-C, BTC-USD-300621-90000-C.
        "coin": rf"(?P<root>[A-Z][A-Z0-9_]{{1,15}})(?:-USD)?-(?:(?P<date>\d\d?[A-Z]{{3}}\d\d)|{_YMD})"
        r"-(?P<strike>\d{1,9}(?:[.D]\d{1,6})?)-(?P<type>[CP])(?:-USD[CT])?",
        # AAPL 06/21/2030 150.00 C, AAPL Jun 21 2030 $150 Call, AAPL 21JUN30 150 C, AAPL|20300621|150.00C.
        "words": rf"{_ROOT}[ |]+{_WORDS}[ |]+\$?{_STRIKE} ?(?P<type>[CP])(?:ALL|UT)?",
        # Bloomberg's AAPL US 06/21/30 C150 Equity.
        "bloomberg": rf"{_ROOT}(?: US)? {_WORDS} (?P<type>[CP]){_STRIKE}(?: EQUITY| INDEX)?",
    }.items()
}
_BRACKETED = re.compile(r"\(([^()]+)\)$")
_TICKER = re.compile(r"(?:I:|[$^.])?([A-Z]{1,12}\d{0,2})(?:[-/. ]([A-WYZ]))?(?:\.X|(?: US)? EQUITY| INDEX)?")
_FUTURE = re.compile(r"\.?/([A-Z0-9]{1,12})(?::[A-Z]{3,5})?")  # /ESM30, /6EM30, /ESM30:XCME.
_NUMBERED = [
    re.compile(form)
    for form in (
        r"(\d[A-Z0-9]{0,9})\.(?![ABC]$)([A-Z]{1,4})",  # 0991.HK and 1COV.DE, but 2BRK.B is two shares.
        r"(\d[A-Z0-9]{0,9}) ([A-Z]{2}) (?:EQUITY|INDEX)",
        r"(\d{3,6})[ :-](HK|JP|JT|KS|CH|TT|SH|SZ|SS)",
        r"(\d{4,12})",
    )
]
_PAIR = re.compile(r"([A-Z0-9]{2,10})[-/](USD[CT]?)")
_LONGEST = 80  # Past any real symbol. It bounds the time of the regular expressions.


class Symbol(Struct, frozen=True, gc=False):
    root: str
    expiry: date
    type: OptionType
    strike: Decimal
    exchange: str
    certain: bool
    """False where the digits may be the strike or a thousand times it."""
    coin: bool
    """Whether it comes from a crypto exchange, which may quote prices in the coin itself."""


def parse_symbol(text: str) -> Symbol | None:
    if not 9 <= len(text) <= _LONGEST:
        return None
    digits = text[-8:]
    if digits.isdigit() and digits.isascii() and (stem := _osi_stem(text[:-8])):
        return Symbol(stem.root, stem.expiry, stem.type, _thousandths(digits), "", True, False)
    text = narrow(text).upper()
    if text.endswith(")") and (bracketed := _BRACKETED.search(text)):
        text = bracketed[1]
    for name, form in _FORMS.items():
        if (found := form.fullmatch(text)) and (symbol := _build(name, found.groupdict())):
            return symbol
    return None


@lru_cache(maxsize=4096)
def _osi_stem(text: str) -> Symbol | None:
    """What stands before the strike, which hundreds of a chain's symbols share."""
    found = _FORMS["osi"].fullmatch(f"{text}00000000") if text.endswith(("C", "P")) else None
    return _build("osi", found.groupdict()) if found and not found["exchange"] else None


@lru_cache(maxsize=8192)
def _thousandths(digits: str) -> Decimal:
    return Decimal(digits) / 1000


@lru_cache(maxsize=4096)
def one_asset(text: str) -> str | None:
    """A vendor's name for one asset as the underlying of a contract. A chain is seldom on a basket."""
    text = narrow(text).upper()
    for form in (*_NUMBERED, _PAIR, _FUTURE):
        if found := form.fullmatch(text):
            return format_basket(((".".join(found.groups()), ONE),))
    return vendor_ticker(text)


def as_sum(text: str) -> str:
    """Where a sum of assets may stand, take a vendor's name for one asset only if no sum is written so."""
    is_vendors = "/" in text or text.startswith(("^", "$")) or text.upper().endswith(" EQUITY")
    return (is_vendors and one_asset(text)) or text


def vendor_ticker(text: str) -> str | None:
    """Put `^SPX`, `$SPX.X`, `BRK/B` or `AAPL US Equity` as the exchange spells it."""
    found = _TICKER.fullmatch(narrow(text).upper())
    return ".".join(filter(None, found.groups())) if found else None


def _build(form: str, parts: dict[str, str]) -> Symbol | None:
    if form == "cboe":
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        parts |= {"type": "CP"[is_put], "month": str(month + 1)}
    if parts.get("date"):
        expiry = readings(parts["date"])[0]  # The vendors who write these forms put the month first.
    else:
        expiry = make_date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
    if expiry is None:
        return None
    digits = parts["strike"]
    whole = form == "osi" and digits.isdigit()
    strike = Decimal(digits) / 1000 if whole and len(digits) == 8 else Decimal(digits.replace("D", "."))
    kind = OptionType.CALL if parts["type"] == "C" else OptionType.PUT
    certain = not whole or len(digits) == 8
    root = parts["root"].replace("/", ".")
    return Symbol(root, expiry, kind, strike, parts.get("exchange") or "", certain, coin=form == "coin")
