"""What titles, section headings, footers and a file's name say about the rows."""

import re
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from combex.files.values.cells import narrow
from combex.files.values.dates import Readings, readings, search_date
from combex.files.values.symbols import vendor_ticker
from combex.market.contract import OptionType

_LONGEST = 300  # Past any real title. It bounds the time of the regular expressions.
_TICKERS = [
    re.compile(form)
    for form in (
        r"^(?i:symbol|ticker|underlying)[:,] *([$^]?[A-Za-z][\w./]*)$",
        r"(?i:quotes?|chain|options) for ([$^]?[A-Z][A-Z./]{0,5})\b",
        r"^([$^]?[A-Z][A-Z./]{0,5})(?: \(.+\),|[ _-](?i:options?|calls|puts|chain|quotedata)(?![a-z]))",
        r"^(\$?[a-z.]{1,6})-(?:options|volatility-greeks)-exp-",
    )
]
_NSE_NAME = re.compile(r"option-chain-ED-([A-Z]+)-(\d\d-[A-Za-z]{3}-\d{4})\b")
_TYPE = re.compile(r"(?<![A-Za-z])(?i:(call|put)s?)(?![a-z])")
_LABELLED = re.compile(r"(expiry|quote_date): (.*)")
_BEFORE_EXPIRY = re.compile(r"\bexp(?:ir[a-z]*)?(?: date| on)?\W*(?:[a-z]{3,9},? )?$", re.IGNORECASE)
_QUOTE_WORDS = re.compile(r"as of|^date\b|download|quote|@|\d:\d\d", re.IGNORECASE)
_BEFORE_SECTION = re.compile(r"(?:(?:calls?|puts?|(?:mon|tue|wed|thu|fri|sat)[a-z]*|for)\W*)*", re.IGNORECASE)
_AMERICAN_ZONE = re.compile(r"\b[ECMP][SD]?T\b")


class Hints(Struct, frozen=True):
    """Used only for what the columns lack."""

    underlying: str | None = None
    expiry: Readings | None = None
    quote_date: Readings | None = None
    types: tuple[OptionType, ...] = ()
    """Calls, puts, or both in the order in which they are named."""


@lru_cache(maxsize=1024)
def _updated(hints: Hints, caption: str) -> Hints:
    tickers = (vendor_ticker(found[1]) for form in _TICKERS if (found := form.search(caption)))
    types = tuple(dict.fromkeys(OptionType(word.lower()) for word in _TYPE.findall(caption)))
    hints = replace(hints, underlying=next(tickers, None) or hints.underlying, types=types or hints.types)
    field, both = _dated(caption)
    return replace(hints, **{field: both}) if field and any(both) else hints


def with_caption(hints: Hints, caption: str) -> Hints:
    """Add what a line of text says. A later line overrules an earlier one."""
    return _updated(hints, narrow(caption[:_LONGEST]))


def from_file_name(stem: str) -> Hints:
    """A date in a file's name is the expiry only if the name says so, or is one that NSE gives."""
    if found := _NSE_NAME.match(stem):
        return Hints(found[1], readings(found[2]))
    hints = with_caption(Hints(), stem.replace("_", "-"))
    return Hints(hints.underlying, hints.expiry if "exp" in stem.lower() else None, None, hints.types)


def _dated(caption: str) -> tuple[str | None, Readings]:
    if labelled := _LABELLED.fullmatch(caption):
        return labelled[1], readings(labelled[2])
    start, both = search_date(caption) or (0, (None, None))
    if _AMERICAN_ZONE.search(caption):
        both = (both[0], both[0])
    if _BEFORE_EXPIRY.search(caption[:start]):
        return "expiry", both
    if _QUOTE_WORDS.search(caption):
        return "quote_date", both
    return "expiry" if _BEFORE_SECTION.fullmatch(caption[:start]) else None, both
