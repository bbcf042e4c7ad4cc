"""Pick the rows of data out from among titles, repeated headers, totals and footers."""

import re
from collections.abc import Iterable

from combex.files.notes import Notes
from combex.files.tables.captions import Hints, with_caption
from combex.files.tables.headings import count_known
from combex.files.tables.layout import find_layout, lacking
from combex.files.tables.records import Cutter, Record, Section
from combex.files.values.cells import Format, Sheet, cell_text, check_rows
from combex.market.rejection import Code, Rejected, quoted

_SIDE = re.compile(r"\b(?:buy|sell)\b", re.IGNORECASE)
_TYPE = re.compile(r"\b(?:call|put)\b", re.IGNORECASE)
_FIGURE = re.compile(r"\d")
_WIDEST_HEADER = 2000  # Past any real table. It bounds the work on each row that may be a header.


class Tables:
    """The records of one file, and what its captions have said by the end."""

    def __init__(self, sheets: Iterable[Sheet], hints: Hints, notes: Notes) -> None:
        self.records: list[Record] = []
        self.hints = hints
        self._notes = notes
        self._has_header = False
        self._likeliest: tuple[int, str, tuple[str, ...]] = (1, "", ())
        for sheet in sheets:
            self.hints = hints
            for title in sheet.titles:
                self.hints = with_caption(self.hints, title)
            self._scan(sheet)
        if not self._has_header:
            raise self._no_header()

    def _scan(self, sheet: Sheet) -> None:
        cutter, section = None, None
        for number, cells in sheet.rows:
            if cutter and section and cutter.is_data(cells):
                self.records += cutter.cut(section, number, cells)
                check_rows(len(self.records), self._notes.name)
                continue
            texts = tuple(map(cell_text, cells))
            if not any(texts):
                continue
            place = f"{sheet.place} {number}"
            if len(texts) <= _WIDEST_HEADER and (layout := find_layout(texts)):
                cutter, self._has_header = Cutter(layout, sheet.format, place), True
            else:
                self._take_caption(texts, place, cutter)
            if cutter:
                section = Section(sheet.place, cutter.layout, self.hints, sheet.format is Format.CSV)

    def _take_caption(self, texts: tuple[str, ...], place: str, cutter: Cutter | None) -> None:
        caption = ",".join(filter(None, texts))
        marks_of_an_order = sum(bool(mark.search(caption)) for mark in (_SIDE, _TYPE, _FIGURE))
        if cutter and cutter.layout.holds_orders and marks_of_an_order > 1:
            reason = f"{place}: {quoted(caption)} is not a whole order; check its values and separators"
            raise Rejected(Code.MALFORMED, None, reason)
        self.hints = with_caption(self.hints, caption)
        self._notes.leave_out("titles, totals and other text", place)
        if not self._has_header and (known := count_known(texts)) > self._likeliest[0]:
            self._likeliest = (known, place, texts)

    def _no_header(self) -> Rejected:
        needs = "an order file has side, type, underlying, strike, expiry and price"
        needs += ", and a chain has bid, ask, and a strike or an option symbol"
        _, place, headings = self._likeliest
        if not headings:
            return Rejected(Code.MALFORMED, "file", f"{self._notes.name}: found no header; {needs}")
        field = lacking(headings)
        return Rejected(Code.MISSING_FIELD, field, f"{place.removesuffix(' 0')}: no {field} column; {needs}")
