"""Dates as vendors and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

from combex.files.given import DateOrder
from combex.files.values.cells import narrow
from combex.market.rejection import Code, Rejected, quoted

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = (
    r"(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(rf"(?<![a-z0-9]){form}(?![0-9:])", re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?):?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?:\.0+)?",
        rf"(?P<year>\d{{4}})[- ]{_NAME}[- ]{_DAY}",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*'?{_YEAR}",
        rf"{_NAME}[-/ ]?{_DAY}[-/,' ]+{_YEAR}",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
        rf"(?P<first>\d\d?)/(?P<second>\d\d?)/{_YEAR}",
        r"(?P<first>\d\d?)-(?P<second>\d\d?)-(?P<year>\d{4})",
    )
]
_WEEKDAY = re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?", re.IGNORECASE)
_AFTER_DATE = re.compile(r"$|[T ,:@]+(?:at )?\d\d?:?\d\d.*| *\([\w ]+\)| [AP]M", re.IGNORECASE)
_WITHOUT_YEAR = re.compile(rf"{_NAME} {_DAY}", re.IGNORECASE)
_COUNT = re.compile(r"(\d{5,19})(?:\.\d+)?")
_GROUPED = re.compile(r"\d{1,3}([,. ])\d{3}(?:\1\d{3})+")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE | re.ASCII)
_LONGEST = 64  # Past any real date. It bounds the time of the regular expressions.

Readings = tuple[date | None, date | None]
"""A date with the month first and with the day first. Most forms read the same either way."""


@lru_cache(maxsize=4096)
def readings(text: str) -> Readings:
    text = narrow(text)
    if len(text) > _LONGEST:
        return None, None
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    weekday = _WEEKDAY.match(text)
    for form in _FORMS:
        found = form.match(text, weekday.end() if weekday else 0)
        if found and _AFTER_DATE.fullmatch(text, found.end()):
            return _build(found)
    day = _from_count(count[1]) if (count := _COUNT.fullmatch(text)) else None
    return day, day


def search_date(text: str) -> tuple[int, Readings] | None:
    """The first date within some text, and where it starts."""
    found = [(match.start(), _build(match)) for form in _FORMS for match in form.finditer(text)]
    return min((item for item in found if any(item[1])), key=lambda item: item[0], default=None)


def settle_order(samples: Iterable[Readings]) -> DateOrder | None:
    """Learn a file's habit from its dates that can be read in one way only."""
    shown = {
        (first is None, second is None) for first, second in samples if (first is None) != (second is None)
    }
    if len(shown) != 1:
        return None
    return DateOrder.DAY_FIRST if shown == {(True, False)} else DateOrder.MONTH_FIRST


def choose(both: Readings, order: DateOrder | None) -> date | None:
    if order is not None:
        return both[order is DateOrder.DAY_FIRST]
    return None if both[0] and both[1] and both[0] != both[1] else both[0] or both[1]


def read_date(text: str, field: str, order: DateOrder | None) -> date:
    both = readings(text)
    if day := choose(both, order):
        return day
    if all(both):
        reason = f"{field} {quoted(text)} could be {both[0]} or {both[1]}"
        raise Rejected(Code.AMBIGUOUS, field, f"{reason}; give --date-order month-first or day-first")
    form = f"a {order} date" if any(both) else "a date"
    raise Rejected(Code.INVALID_VALUE, field, f"{field} {quoted(text)} is not {form}; write it as 2030-06-21")


def is_day_of(text: str, day: date) -> bool:
    """Whether text such as `Jun 21` names this day without its year."""
    found = _WITHOUT_YEAR.fullmatch(text)
    return found is not None and (_month(found["name"]), int(found["day"])) == (day.month, day.day)


@lru_cache(maxsize=4096)
def moment(text: str) -> float | None:
    """A number that puts one file's times of one day in order."""
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        return hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    return float(text) if _COUNT.fullmatch(text) else None


def _build(found: re.Match[str]) -> Readings:
    parts = found.groupdict()
    year = int(parts["year"])
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        return make_date(year, first, second), make_date(year, second, first)
    day = make_date(
        year, _month(parts["name"]) if "name" in parts else int(parts["month"]), int(parts["day"])
    )
    return day, day


def _month(name: str) -> int:
    return _MONTHS.index(name[:3].lower()) + 1


def make_date(year: int, month: int, day: int) -> date | None:
    """The date if there is one. Two-digit years run from 1973, when options were first listed."""
    try:
        return date(year if year >= 100 else year + (1900 if year >= 73 else 2000), month, day)
    except ValueError:
        return None


def _from_count(digits: str) -> date | None:
    """A spreadsheet's day number, or Unix time in seconds, milli-, micro- or nanoseconds."""
    if len(digits) == 5 and 32_874 <= int(digits) < 73_051:  # From 1990 to 2099.
        return date(1899, 12, 30) + timedelta(int(digits))
    if len(digits) in (10, 13, 16, 19):
        return date(1970, 1, 1) + timedelta(seconds=int(digits[:10]))
    return None
