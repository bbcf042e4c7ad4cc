"""Pick the rows of data out from among titles, repeated headers, totals and footers."""

import re
import shlex
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import tee

from combex.files.notes import Notes
from combex.files.tables import alignment
from combex.files.tables.captions import Hints, with_caption
from combex.files.tables.glossary import Glossary
from combex.files.tables.groups import fill_groups
from combex.files.tables.layout import Layout, find_layout, lacking
from combex.files.tables.records import Cutter, Record, Section
from combex.files.values.cells import Format, Sheet, cell_text, check_rows, is_number
from combex.market.rejection import Code, Rejected, quoted

_SIDE = re.compile(r"\b(?:buy|sell)\b", re.IGNORECASE)
_TYPE = re.compile(r"\b(?:call|put)\b", re.IGNORECASE)
_FIGURE = re.compile(r"\d")
_WIDEST_HEADER = 2000  # Past any real table. It bounds the work on each row that may be a header.
_HEADER_ROWS = 3  # pandas writes the field, the type, and the names of its index.
_HEADINGS_LISTED = 40  # More would bury the advice that follows them.

_Rows = Iterator[tuple[int, Sequence[object]]]


class Tables:
    """The records of one file, and what its captions have said by the end."""

    def __init__(self, sheets: Iterable[Sheet], hints: Hints, notes: Notes, glossary: Glossary) -> None:
        self.records: list[Record] = []
        self.hints = hints
        self._notes = notes
        self._glossary = glossary
        self.layouts: dict[tuple[str, ...], Layout] = {}
        self._likeliest: tuple[int, str, tuple[str, ...]] = (-1, "", ())
        for sheet in sheets:
            self.hints = hints
            for title in sheet.titles:
                self.hints = with_caption(self.hints, title)
            start = len(self.records)
            self._scan(sheet)
            if sheet.format in (Format.CSV, Format.WORKBOOK):
                fill_groups(self.records[start:], notes)
        if not self.layouts:
            raise self._no_header()
        for heading in glossary.absent([text for headings in self.layouts for text in headings]):
            notes.say(f"warning: there is no column {quoted(heading)}, which --column names")

    def _scan(self, sheet: Sheet) -> None:
        (rows,) = tee(sheet.rows, 1)  # A copy of it looks ahead.
        cutter, section = None, None
        levels: deque[tuple[str, ...]] = deque(maxlen=_HEADER_ROWS)
        if self._glossary.span and (cutter := self._cutter(("",) * self._glossary.span, rows, sheet, "")):
            section = Section(sheet.place, cutter.layout, self.hints, delimited=False)
        for number, cells in rows:
            if cutter and section:
                records = cutter.cut_plain(section, number, cells)
                if records or cutter.is_data(cells):
                    self.records += records or cutter.cut(section, number, cells)
                    check_rows(len(self.records), self._notes.name)
                    continue
            texts = tuple(map(cell_text, cells))
            if not any(texts):
                continue
            place = f"{sheet.place} {number}"
            levels.append(texts)
            headers = (texts,) if cutter else self._headers(list(levels))
            cutters = (self._cutter(each, rows, sheet, place) for each in headers)
            if len(texts) <= _WIDEST_HEADER and (found := next(filter(None, cutters), None)):
                cutter = found
            else:
                self._take_caption(texts, place, cutter)
            if cutter:
                section = Section(sheet.place, cutter.layout, self.hints, sheet.format is Format.CSV)

    def _headers(self, levels: list[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
        """The last row alone, and then with the rows of words above it."""
        yield levels[-1]
        for count in range(2, len(levels) + 1):
            if not any(len(row) > _WIDEST_HEADER or any(map(is_number, row)) for row in levels[-count:]):
                yield alignment.stacked(levels[-count:], self._glossary)

    def _cutter(self, texts: tuple[str, ...], rows: _Rows, sheet: Sheet, place: str) -> Cutter | None:
        """Take a row as a header if it is one, going also by the rows below it."""
        glossary, delimited = self._glossary, sheet.format is Format.CSV
        layout = find_layout(texts, glossary)
        if len(texts) < glossary.span:
            return None
        # Symbols below may stand in for a strike. A line with the stock's own bid and ask has numbers.
        if not layout and (lacking(texts, glossary) != ["strike"] or any(map(is_number, texts))):
            return None
        settled = layout and not delimited and not alignment.lacks_terms(layout)
        sample = [] if settled else alignment.sample(copy(rows))
        if delimited and any(texts) and alignment.lacks_first_heading(texts, sample, glossary):
            self._notes.say("the header is one cell short, so the first column is taken to have no heading")
            texts = ("", *texts)
        elif delimited and alignment.is_out_of_step(texts, sample, glossary):
            reason = f"{place}: the headings seem to be one column off their values"
            raise Rejected(Code.MALFORMED, None, f"{reason}; add or remove a separator at the header's start")
        if not (layout := alignment.with_row_names(texts, sample, glossary)):
            return None
        self.layouts[texts] = layout
        return Cutter(layout, sheet.format, place, sample, self._notes)

    def _take_caption(self, texts: tuple[str, ...], place: str, cutter: Cutter | None) -> None:
        caption = ",".join(filter(None, texts))
        marks_of_an_order = sum(bool(mark.search(caption)) for mark in (_SIDE, _TYPE, _FIGURE))
        if cutter and cutter.layout.holds_orders and marks_of_an_order > 1:
            reason = f"{place}: {quoted(caption)} is not a whole order; check its values and separators"
            raise Rejected(Code.MALFORMED, None, reason)
        self.hints = with_caption(self.hints, caption)
        self._notes.leave_out("titles, totals and other text", place)
        if self.layouts or len(texts) < 2:
            return
        known = len(self._glossary.known(texts))
        if known > self._likeliest[0] and (known > 1 or not any(map(is_number, texts))):
            self._likeliest = (known, place, texts)

    def _no_header(self) -> Rejected:
        needs = "an order file has side, type, underlying, strike, expiry and price"
        needs += ", and a chain has bid, ask, and a strike or an option symbol"
        known, place, headings = self._likeliest
        if not headings:
            fix = "Without one, name each column by its position, such as --column 'bid=#5'"
            return Rejected(Code.MALFORMED, "file", f"{self._notes.name}: found no header; {needs}. {fix}")
        fields = lacking(headings, self._glossary)
        listed = ", ".join(map(quoted, headings[:_HEADINGS_LISTED])) + ", ..." * (
            len(headings) > _HEADINGS_LISTED
        )
        unread = [text for text in headings if text and not self._glossary.meaning(text)]
        fix = " ".join(f"--column {_example(field, unread)}" for field in fields)
        advice = f"The headings are {listed}. If it is there by another name, give {fix}"
        if known < 2:
            return Rejected(Code.MALFORMED, "file", f"{self._notes.name}: found no header; {needs}. {advice}")
        lack = " and ".join(f"no {field} column" for field in fields)
        return Rejected(
            Code.MISSING_FIELD, fields[0], f"{place.removesuffix(' 0')}: {lack}; {needs}. {advice}"
        )


def _example(field: str, unread: list[str]) -> str:
    alike = (text for text in unread if field in text.lower() and text.isprintable() and len(text) <= 40)
    return shlex.quote(f"{field}={next(alike, 'HEADING')}")
