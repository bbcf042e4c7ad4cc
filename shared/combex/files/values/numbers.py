"""Numbers with either decimal mark, grouped thousands and currency signs."""

import re
from collections.abc import Iterable
from decimal import ROUND_HALF_EVEN, Decimal

from combex.files.given import DecimalMark
from combex.files.values.cells import TypedCell, narrow
from combex.market.amounts import parse_amount, to_tick
from combex.market.rejection import Code, Rejected, quoted

_CURRENCY = re.compile(r"^(?:US\$|[$€£¥₹]|USD|EUR|GBP) ?| ?(?:[$€£¥₹]|USD|EUR|GBP)$")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-|-(.+)")
_LONG_FRACTION = re.compile(r"-?[0-9]{1,12}\.[0-9]{10,40}(?:[eE]-[0-9]{1,2})?")
_LONGEST = 64  # Past any real number. It bounds the time of the regular expressions.


def _form(point: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    return re.compile(rf"\+?(?=[{point}]?[0-9])({grouped}|[0-9]*)(?:[{point}]([0-9]*))?([eE][+-]?[0-9]+)?")


_FORMS = {DecimalMark.POINT: _form(".", ","), DecimalMark.COMMA: _form(",", ".")}


class Numbers:
    """Reads one file's numbers, having learnt its decimal mark from those that allow only one."""

    def __init__(self, cells: Iterable[str], given: DecimalMark | None, delimited: bool) -> None:
        spellings = (_spellings(text) for text in {cell for cell in cells if not isinstance(cell, TypedCell)})
        shown = {mark for found in spellings if len(found) == 1 for mark in found}
        self._mark = given or (next(iter(shown)) if len(shown) == 1 else None)
        # In CSV a point needs no evidence. Text among a workbook's numbers is often a locale's doing.
        self._point_is_usual = delimited and not shown
        self._known: dict[tuple[str, bool, bool], Decimal] = {}

    def read(self, text: str, field: str, rounded: bool = False) -> Decimal:
        """`rounded` drops the digits past the last place, which in a vendor's file are binary noise."""
        key = (text, isinstance(text, TypedCell), rounded)
        if (known := self._known.get(key)) is None:
            written = text if isinstance(text, TypedCell) else self._with_point(text, field)
            if rounded and _LONG_FRACTION.fullmatch(written):
                written = str(to_tick(Decimal(written), ROUND_HALF_EVEN))
            known = self._known[key] = parse_amount(written, field)
        return known

    def _with_point(self, text: str, field: str) -> str:
        found = _spellings(text)
        point, comma = found.get(DecimalMark.POINT), found.get(DecimalMark.COMMA)
        if not found:
            return text
        if self._mark in found:
            return found[self._mark]
        if (
            point
            and (comma in (None, point) or (self._point_is_usual and "," not in text))
            and not self._mark
        ):
            return point
        if point and comma:
            reason = f"could be {point} or {comma}; give --decimal point or --decimal comma"
        else:
            reason = f"could be {point or comma} or a typing error; write every number with one decimal mark"
        raise Rejected(Code.AMBIGUOUS, field, f"{field} {quoted(text)} {reason}")


def _spellings(text: str) -> dict[DecimalMark, str]:
    """The number in plain digits, under each decimal mark that fits it."""
    if len(text) > _LONGEST:
        return {}
    text, sign = narrow(text), ""
    if negative := _NEGATIVE.fullmatch(text):
        text, sign = negative[1] or negative[2] or negative[3], "-"
    text = _CURRENCY.sub("", text)
    return {
        mark: sign
        + (re.sub("[^0-9]", "", found[1]) or "0")
        + (f".{found[2]}" if found[2] else "")
        + (found[3] or "")
        for mark, form in _FORMS.items()
        if (found := form.fullmatch(text))
    }
