"""Rows of cells: the one form that all formats are brought into."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum, auto

from msgspec import Struct

from combex.market.rejection import Code, Rejected

MAX_ROWS = 1_000_000
"""Memory grows with the rows, by 1 to 3 kB each, however few bytes a row takes in the file."""

_NO_VALUE = {"", "-", "--", "---", "\N{EM DASH}", "\N{EN DASH}", ".", "\\n", "<empty>", "<na>"}
_NO_VALUE |= {"n/a", "#n/a", "na", "nan", "nat", "none", "null"}
# Bloomberg's and Refinitiv's. "#N/A Requesting Data..." is left to refuse a sheet that was saved too soon.
_NO_VALUE |= {
    "#n/a n/a",
    "#n/a n.a.",
    "#n/a n ap",
    "n.a.",
    "#n/a real time",
    "#n/a history",
    "#n/a nd",
    "#n/a *",
}
_NO_VALUE |= {
    "#n/a field not applicable",
    "#n/a invalid security",
    "#n/a invalid field",
    "#n/a fld",
    "#n/a sec",
}
_NO_VALUE |= {"the record could not be found", "*the record could not be found"}
_NUMBER = re.compile(r"[-+]?[$€£¥₹]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?")
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NARROW |= dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), ord(" ")) | {0x2212: ord("-"), 0x2019: ord("'")}


class Format(Enum):
    CSV = auto()
    WORKBOOK = auto()
    JSON = auto()
    PARQUET = auto()


class TypedCell(str):
    """A number that the file stores as a number, so that its point is a decimal point for certain."""

    __slots__ = ()


class Sheet(Struct, frozen=True):
    """A CSV file, one sheet of a workbook, or one list in a JSON document."""

    format: Format
    place: str
    """What stands before a row's number in a message, such as `orders.csv, row`."""
    rows: Iterable[tuple[int, Sequence[object]]]
    titles: tuple[str, ...] = ()
    """Text that describes the rows from outside them: a sheet's name, or the keys around a list."""


def cell_text(cell: object) -> str:
    if type(cell) is str:
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\ufeff", "")
        return cell.strip()
    if isinstance(cell, TypedCell):
        return cell
    if isinstance(cell, float):
        return TypedCell(f"{cell:.15g}")  # The digits that a spreadsheet shows, without binary noise.
    return "" if cell is None else str(cell)


def narrow(text: str) -> str:
    """Put ASCII for full-width characters and typographic signs. NFKC would also turn 10² into 102."""
    return text if text.isascii() else text.translate(_NARROW).strip()


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds one of the marks that vendors write for no value."""
    return text.lower() in _NO_VALUE


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(narrow(text)) is not None


def check_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        reason = (
            f"{name}: too large; a file may have {MAX_ROWS:,} rows or series, so split it by date or ticker"
        )
        raise Rejected(Code.TOO_LARGE, "file", reason)


def located(place: str, error: Rejected) -> Rejected:
    return Rejected(error.code, error.field, f"{place}: {error.reason}")
