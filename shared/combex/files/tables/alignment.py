"""What the first rows under a header show that it does not: row names, more headings, surplus cells."""

from collections.abc import Iterable, Sequence
from itertools import islice, takewhile, zip_longest

from combex.files.tables.glossary import Glossary
from combex.files.tables.headings import option_type
from combex.files.tables.layout import Layout, find_layout
from combex.files.values.cells import cell_text, is_blank, is_number
from combex.files.values.dates import readings
from combex.files.values.symbols import parse_symbol

_SAMPLE_ROWS = 50  # Enough for a wrong alignment to contradict itself.

_Row = Sequence[str]


def sample(rows: Iterable[tuple[int, Sequence[object]]]) -> list[_Row]:
    """The first rows that look like data, up to the next header."""
    texts = ([cell_text(cell) for cell in cells] for _, cells in islice(rows, _SAMPLE_ROWS))
    filled = (row for row in texts if sum(not is_blank(text) for text in row) > 2)
    return list(takewhile(lambda row: any(map(is_number, row)), filled))


def with_row_names(headings: tuple[str, ...], rows: list[_Row], glossary: Glossary) -> Layout | None:
    """The layout, with symbols taken from a column of no known heading if the others leave terms open."""
    layout = find_layout(headings, glossary)
    if layout and not lacks_terms(layout):
        return layout
    known = dict(glossary.known(headings))
    for index in range(len(headings)):
        if index not in known and 2 * sum(bool(parse_symbol(_at(row, index))) for row in rows) > len(rows):
            named = find_layout(headings, glossary.naming(index, "symbol"))
            return named if named and len(named.legs) == 1 else layout
    return layout


def stacked(levels: Sequence[_Row], glossary: Glossary) -> tuple[str, ...]:
    """One header from several rows, such as `Calls` over `Bid` and `Ask`, or pandas' levels of columns."""
    headings, spanning = [], [""] * len(levels)
    for cells in zip_longest(*levels, fillvalue=""):
        for level, text in enumerate(cells):
            spanning[level] = text or (spanning[level] if any(cells[level + 1 :]) else "")
        joined = " ".join(filter(None, spanning))
        headings.append(joined if glossary.meaning(joined) else next(filter(None, reversed(cells)), ""))
    return tuple(headings)


def lacks_terms(layout: Layout) -> bool:
    fields = layout.legs[0].columns.keys()
    whole = {"type", "strike", "expiry"} <= fields and fields & {"underlying", "ticker", "root"}
    return "symbol" not in fields and not whole


def lacks_first_heading(headings: tuple[str, ...], rows: list[_Row], glossary: Glossary) -> bool:
    """Whether every row starts with a cell that has no heading: an empty one, a symbol or a row's number."""
    if not rows or any(len(row) != len(headings) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if not any(row[-1] for row in rows) and (headings[-1] or any(names)):
        return False  # The rows only end in a separator.
    numbered = all(map(str.isdigit, names)) and len(set(names)) == len(names)
    if any(names) and not numbered and not all(map(parse_symbol, names)):
        return False
    moved, unmoved = (with_row_names(each, rows, glossary) for each in (("", *headings), headings))
    if not moved or not all(fits(moved, row) for row in rows):
        return False
    return not any(names) or not unmoved or not all(fits(unmoved, row) for row in rows)


def is_out_of_step(headings: tuple[str, ...], rows: list[_Row], glossary: Glossary) -> bool:
    """Whether an outer heading has no values, and the rows make sense only one column further along."""
    headed = [index for index, heading in enumerate(headings) if heading]
    layout = find_layout(headings, glossary)
    if not (layout and headed and rows):
        return False
    for edge, moved in ((headed[0], [row[1:] for row in rows]), (headed[-1], [["", *row] for row in rows])):
        if not any(_at(row, edge) for row in rows) and all(fits(layout, row) for row in moved):
            return 2 * sum(fits(layout, row) for row in rows) < len(rows)
    return False


class Surplus:
    """Tells cells after the last column from a value that an unquoted comma has cut in two."""

    def __init__(self, layout: Layout, width: int, rows: list[_Row]) -> None:
        self._layout, self._width = layout, width
        usual = [row for row in rows if not any(row[width:])]
        self._last_kinds = {is_number(text) for row in usual if (text := _at(row, width - 1))}
        # Numbers after the last column are safe only if each row has them, and prices show their points.
        prices = [leg.columns[field] for leg in layout.legs for field in layout.prices]
        self._regular = (
            len(rows) > 1
            and any(row[0] for row in rows)
            and len({len(row) for row in rows}) == 1
            and all(any("." in _at(row, column) for row in rows) for column in prices)
            and all(fits(layout, row) for row in rows)
        )
        self._length = len(rows[0]) if rows else 0

    def is_harmless(self, row: _Row) -> bool:
        if self._regular:
            return len(row) == self._length
        last = row[self._width - 1]
        return (
            not self._layout.holds_orders
            and not any(map(is_number, row[self._width :]))
            and (is_blank(last) or not self._last_kinds or is_number(last) in self._last_kinds)
            and fits(self._layout, row)
        )


def fits(layout: Layout, row: _Row) -> bool:
    """Whether each column holds the kind of value that its heading promises."""
    for leg in layout.legs:
        values = {field: text for field, i in leg.columns.items() if not is_blank(text := _at(row, i))}
        amounts = [values[field] for field in ("strike", "quantity", *layout.prices) if field in values]
        if not all(map(is_number, amounts)) or any(
            text[0] == "0" and text[1:2].isdigit() for text in amounts
        ):
            return False
        if "type" in values and not option_type(values["type"]):
            return False
        if "expiry" in values and not any(readings(values["expiry"])):
            return False
        if 0 < _amount(values.get("ask", "")) < _amount(values.get("bid", "")):
            return False
    return True


def _amount(text: str) -> float:
    try:
        return float(text.replace(",", ""))
    except ValueError:
        return 0


def _at(row: _Row, column: int) -> str:
    return row[column] if column < len(row) else ""
