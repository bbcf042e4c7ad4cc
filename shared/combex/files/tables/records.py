"""Cut the rows under a header into the text of single orders or series."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from msgspec import Struct

from combex.files.notes import Notes
from combex.files.tables.alignment import Surplus
from combex.files.tables.captions import Hints
from combex.files.tables.layout import ABSENT, NAMING, Layout
from combex.files.values.cells import Format, cell_text, is_blank
from combex.files.values.symbols import parse_symbol
from combex.market.contract import OptionType
from combex.market.rejection import Code, Rejected, quoted

_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_SHARED_TEXTS = 2**15  # More than a chain has prices, and few enough to stay in the processor's cache.


class Section(Struct, frozen=True):
    """Rows under one header and one caption."""

    place: str
    layout: Layout
    hints: Hints
    delimited: bool
    """Whether a stray separator can move a value into another column."""


class Record(Struct, gc=False):
    """The text of one order or series. A field that the table lacks is empty."""

    section: Section
    number: int
    leg: int
    id: str
    account: str
    side: str
    quantity: str
    price: str
    symbol: str
    description: str
    root: str
    underlying: str
    ticker: str
    security: str
    type: str
    strike: str
    expiry: str
    quote_date: str
    time: str
    bid: str
    ask: str
    bid_size: str
    ask_size: str
    size: str
    exchange: str
    spot: str
    currency: str
    morning: str
    adjusted: str
    multiplier: str

    @property
    def place(self) -> str:
        return f"{self.section.place} {self.number}"

    @property
    def labelled_type(self) -> OptionType | None:
        return self.section.layout.legs[self.leg].type


_FIELDS = Record.__struct_fields__[3:]


class Cutter:
    """Cuts the rows under one header into records."""

    def __init__(
        self, layout: Layout, format: Format, place: str, sample: list[Sequence[str]], notes: Notes
    ) -> None:
        if layout.repeated:
            reason = f"{place}: the column {quoted(layout.repeated)} is there too often; keep one"
            raise Rejected(Code.AMBIGUOUS, layout.repeated, reason)
        self.layout = layout
        self._has_no_captions = format is Format.JSON and layout.holds_orders
        self._used = sorted({column for leg in layout.legs for column in leg.columns.values()})
        headed = (index for index, heading in enumerate(layout.headings) if heading)
        self._width = max(*headed, *self._used) + 1
        self._surplus = Surplus(layout, self._width, sample)
        self._notes = notes
        spots = {column: spot for spot, column in enumerate(self._used)} | {ABSENT: ABSENT}
        self._legs = [
            itemgetter(*(spots[leg.columns.get(field, ABSENT)] for field in _FIELDS)) for leg in layout.legs
        ]
        telling = ("strike", *NAMING, "quantity", "expiry") if layout.holds_orders else ("strike", *NAMING)
        self._terms = [leg.columns[field] for field in telling for leg in layout.legs if field in leg.columns]
        self._prices = [leg.columns[field] for leg in layout.legs for field in layout.prices]
        self._needed = max(self._prices)
        self._plain_width = self._width if format is Format.CSV else None
        self._pick = itemgetter(*self._used, self._used[0])
        self._other_value = int(self._used[0] == self._needed)  # A row of data has more than its price.
        self._share: dict[str, str] = {}

    def cut_plain(self, section: Section, number: int, cells: Sequence[Any]) -> list[Record] | None:
        """Do the work of `is_data` and `cut` for the usual row of a CSV file, and give None for any other.

        Equal cells become one string, which halves the memory of a long chain.
        """
        if len(cells) != self._plain_width:
            return None
        price = cells[self._needed]
        if not price[:1].isdecimal() or price == self.layout.headings[self._needed]:
            return None
        line = "".join(cells).lower()
        if not line.isascii() or "total" in line or "sum" in line:
            return None
        texts = [*map(str.strip, self._pick(cells))]
        texts[-1] = ""
        if is_blank(texts[self._other_value]):
            return None
        if len(self._share) > _SHARED_TEXTS:
            self._share.clear()
        texts = [*map(self._share.setdefault, texts, texts)]
        if len(self._legs) == 1:
            return [Record(section, number, 0, *self._legs[0](texts))]
        return [Record(section, number, index, *leg(texts)) for index, leg in enumerate(self._legs)]

    def is_data(self, cells: Sequence[object]) -> bool:
        """A row of data has a figure where one belongs, and more than one value."""
        if tuple(cells) == self.layout.headings:
            return False
        if self._has_no_captions:
            return True
        priced = any(_DIGIT.search(text) for text in _texts(cells, self._prices))
        if not priced and not any(map(_is_term, _texts(cells, self._terms))):
            return False
        values = (text for text in map(cell_text, cells) if not is_blank(text))
        first, second = next(values, ""), next(values, "")
        if _TOTAL.fullmatch(first) or _TOTAL.fullmatch(second):
            return not self._sums_up(cells)
        return bool(second) or self._is_lone_series(cells)

    def _sums_up(self, cells: Sequence[object]) -> bool:
        """SUM is a ticker too, and an order may be called total. Those rows have a type or an expiry."""
        columns = self.layout.legs[0].columns
        terms = [columns[field] for field in ("side", "type", "expiry") if field in columns]
        return all(
            is_blank(text) or _TOTAL.fullmatch(text) or text.isdigit() for text in _texts(cells, terms)
        )

    def _is_lone_series(self, cells: Sequence[object]) -> bool:
        columns = self.layout.legs[0].columns
        column = columns.get("symbol", len(cells))
        return column < len(cells) and parse_symbol(cell_text(cells[column])) is not None

    def cut(self, section: Section, number: int, cells: Sequence[object]) -> list[Record]:
        if section.delimited and len(cells) > self._width and any(map(cell_text, cells[self._width :])):
            self._drop_surplus(f"{section.place} {number}", cells)
        if section.delimited and len(cells) <= self._needed:
            reason = f"{section.place} {number}: only {len(cells)} values for {self._width} columns"
            raise Rejected(Code.MALFORMED, None, f"{reason}; complete the row or remove it")
        texts = [cell_text(cells[column]) if column < len(cells) else "" for column in self._used]
        texts.append("")
        return [Record(section, number, index, *leg(texts)) for index, leg in enumerate(self._legs)]

    def _drop_surplus(self, place: str, cells: Sequence[object]) -> None:
        if not self._surplus.is_harmless([cell_text(cell) for cell in cells]):
            reason = f"{place}: more values than the header's {self._width} columns"
            fix = "put quotation marks around a value with a comma, or give every column a heading"
            raise Rejected(Code.MALFORMED, None, f"{reason}; {fix}")
        self._notes.leave_out("cells past the last heading, in rows", place)


def _texts(cells: Sequence[object], columns: list[int]) -> Iterator[str]:
    return (cell_text(cells[column]) for column in columns if column < len(cells))


def _is_term(text: str) -> bool:
    """A figure or a symbol, as against a heading such as `21 Jun 30 (32d)` in the same column."""
    return bool(_DIGIT.search(text)) and (" " not in text or parse_symbol(text) is not None)
