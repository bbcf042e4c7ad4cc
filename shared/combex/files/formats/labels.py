"""What a row's label in JSON says of it: a key such as a symbol, a strike, a date, or a tuple of them."""

import re
from collections.abc import Iterator
from functools import lru_cache

from combex.files.tables.headings import option_type
from combex.files.values.cells import TypedCell
from combex.files.values.dates import readings
from combex.files.values.symbols import parse_symbol

_STRIKE = re.compile(r"[0-9]{1,7}(?:\.[0-9]+)?")  # Eight digits are a date.
_TICKER = re.compile(r"[A-Z]{1,10}(?:\.[A-Z])?")
_PART = re.compile(r"'([^']*)'|(?<![\w.])([0-9][0-9.]*)")
_LONGEST = 200  # Past any real label. It bounds what is cached.


def terms_in(label: object) -> dict[str, str]:
    """The fields that a label gives, by their names."""
    if isinstance(label, list):
        return {field: text for part in label if isinstance(part, str) for field, text in _terms(part)}
    return dict(_terms(label)) if isinstance(label, str) and len(label) <= _LONGEST else {}


@lru_cache(maxsize=4096)
def _terms(label: str) -> tuple[tuple[str, str], ...]:
    is_tuple = label.startswith("(") and label.endswith(")")
    parts = [text or number for text, number in _PART.findall(label)] if is_tuple else [label]
    return tuple(term for part in parts for term in _term(part))


def _term(text: str) -> Iterator[tuple[str, str]]:
    if parse_symbol(text):
        yield "symbol", text
    elif option_type(text):
        yield "type", text
    elif _STRIKE.fullmatch(text):
        yield "strike", TypedCell(text)
    elif any(readings(text)):
        yield "expiry", text
    elif _TICKER.fullmatch(text):
        yield "ticker", text
