"""Find the lists of orders or quotes in JSON, however a vendor has wrapped them."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import Any, NamedTuple

from combex.files.formats.labels import terms_in
from combex.files.notes import Progress
from combex.files.tables.glossary import Glossary
from combex.files.tables.headings import meaning_of
from combex.files.tables.layout import find_layout
from combex.files.values.cells import Format, Sheet, TypedCell, check_rows
from combex.market.rejection import Code, Rejected, quoted

MAX_DEPTH = 32  # Vendors nest under ten deep, and Python's stack is finite.

_BETWEEN_DOCUMENTS = re.compile(r"(?:\s++|(?://|```)[^\n]*+)*+")
_PLAIN_KEY = re.compile(r"[\w:. -]{1,40}")
_INHERITED = ("symbol", "ticker", "underlying", "expiry", "quote_date", "type")
_MOST_OBJECTS_IN_A_ROW = 5  # A row may nest its call, put and greeks.
_UNKNOWN_KEYS_KEPT = 200  # Keys that differ from row to row must not make a table square.
_OBJECTS_PER_REPORT = 2048  # Often enough for a progress bar, and too seldom to cost time.

_Object = dict[str, Any]
_Rows = Iterable[Sequence[object]]


def json_sheets(text: str, name: str, glossary: Glossary, progress: Progress) -> Iterator[Sheet]:
    check_rows((text.count("{") + text.count("[")) // _MOST_OBJECTS_IN_A_ROW, name)
    documents = _parse(text, name, progress)
    search = _Search(name, glossary)
    sheets = list(search.within(documents[0], _Spot())) if len(documents) == 1 else []
    # One object to a line is a list without its brackets.
    return iter(sheets or list(search.within(documents, _Spot())) or search.near_miss)


def _parse(text: str, name: str, progress: Progress) -> list[Any]:
    total, counter = text.count("{"), count(1)

    def build(pairs: list[tuple[str, Any]]) -> _Object:
        if (done := next(counter)) % _OBJECTS_PER_REPORT == 0:
            progress.reach(done / total)
        built = dict(pairs)
        if len(built) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            reason = f"{name}: object {done} has the key {quoted(key)} twice; keep one"
            raise Rejected(Code.AMBIGUOUS, "file", reason)
        return built

    decoder = json.JSONDecoder(
        object_pairs_hook=build, parse_float=TypedCell, parse_int=str, parse_constant=str
    )
    documents, position = [], 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
            document, position = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"{name}, line {error.lineno}, column {error.colno}"
        raise Rejected(Code.MALFORMED, "file", f"{place}: this is not JSON; {_cause(error)}") from error
    except RecursionError:
        raise _too_deep(name) from None
    return documents


def _cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[max(error.pos - 200, 0) : error.pos], error.doc[error.pos : error.pos + 1]
    if any("\udc80" <= character <= "\udcff" for character in before):
        return "save it in the UTF-8 encoding"
    if before.rstrip().endswith(",") and after in ("]", "}"):
        return "remove the comma after the last item"
    return error.msg.lower()


def _too_deep(name: str) -> Rejected:
    return Rejected(Code.TOO_LARGE, "file", f"{name}: JSON may be nested {MAX_DEPTH} deep at most")


class _Spot(NamedTuple):
    """A place in a document, and what the objects around it say of its rows."""

    path: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    strike: str | None = None


class _Search:
    def __init__(self, name: str, glossary: Glossary) -> None:
        self._name = name
        self._glossary = glossary
        self.near_miss: list[Sheet] = []
        """The header that came closest to a table's, to be told what it lacks."""
        self._most_known = 1

    def within(self, node: Any, spot: _Spot) -> Iterator[Sheet]:
        if len(spot.path) > MAX_DEPTH:
            raise _too_deep(self._name)
        if isinstance(node, list):
            yield from self._in_list(node, spot)
        elif not isinstance(node, dict) or not node:
            return
        elif (
            sheet := self._by_columns(node, spot) or self._under_header(node, spot) or self._keyed(node, spot)
        ) or (
            len(node) > 1
            and all(isinstance(value, dict) for value in node.values())
            and (sheet := self._named_rows(node, spot))
        ):
            yield sheet
        else:
            titles = spot.titles + _facts(node)
            strikes = (value for key, value in node.items() if self._fields([key]) == {"strike"})
            strike = next((value for value in strikes if isinstance(value, str)), spot.strike)
            for key, value in node.items():
                if isinstance(value, list | dict):
                    inner = _Spot((*spot.path, key), (*titles, key), terms_in(key).get("strike", strike))
                    yield from self.within(value, inner)

    def _in_list(self, items: list[Any], spot: _Spot) -> Iterator[Sheet]:
        if items and all(isinstance(item, list) for item in items):
            if sheet := self._table(items[0], items[1:], [], spot):
                yield sheet
                return
            if 0 < self._glossary.span <= len(items[0]):
                yield self._sheet([], items, spot)
                return
        records = [
            self._flatten(item, "", len(spot.path)) if isinstance(item, dict) else {"": item}
            for item in items
        ]
        # Inner lists come first: the object around a chain often has the stock's own bid and ask.
        inner = [
            sheet
            for index, (item, record) in enumerate(zip(items, records, strict=True))
            if any(isinstance(value, list) for value in record.values())
            for sheet in self.within(item, spot._replace(path=(*spot.path, str(index))))
        ]
        if inner:
            yield from inner
        elif sheet := self._of_records(records, [], spot):
            yield sheet
        else:  # The objects may hold tables that are keyed by strike or by symbol.
            for index, item in enumerate(items):
                if isinstance(item, dict) and not any(isinstance(v, list) for v in records[index].values()):
                    yield from self.within(item, spot._replace(path=(*spot.path, str(index))))

    def _keyed(self, node: _Object, spot: _Spot) -> Sheet | None:
        """Read objects under their symbols, strikes or row labels, which may be nested in each other."""
        if not _is_keyed(node):
            return None
        labels, items = zip(*_labelled(node, [], MAX_DEPTH), strict=True)
        records = [self._flatten(item, "", len(spot.path)) for item in items]
        lists = (value for record in records for value in record.values() if isinstance(value, list))
        if any(
            isinstance(item, dict) and "bid" in self._fields(list(item)) for each in lists for item in each
        ):
            return None
        return self._of_records(records, labels, spot)

    def _named_rows(self, node: _Object, spot: _Spot) -> Sheet | None:
        """Read whole rows under any other labels, such as the ids of orders."""
        header = list(next(iter(node.values())))
        if not find_layout(tuple(header), self._glossary) or any(
            list(row) != header for row in node.values()
        ):
            return None
        has_ids = "side" in (fields := self._fields(header)) and "id" not in fields
        records = [
            ({"id": key} if has_ids else {}) | self._flatten(row, "", len(spot.path))
            for key, row in node.items()
        ]
        return self._of_records(records, [key if terms_in(key) else None for key in node], spot)

    def _of_records(self, records: list[_Object], labels: Sequence[object], spot: _Spot) -> Sheet | None:
        keys = enumerate(dict.fromkeys(chain.from_iterable(records)))
        header = [key for index, key in keys if index < _UNKNOWN_KEYS_KEPT or self._glossary.meaning(key)]
        return self._table(header, ([record.get(key) for key in header] for record in records), labels, spot)

    def _by_columns(self, node: _Object, spot: _Spot) -> Sheet | None:
        """Read `{"bid": [1, 2], "ask": [3, 4]}`, or the same with row labels as pandas writes it."""
        columns = {key: value for key, value in node.items() if isinstance(value, list | dict)}
        if len(self._fields(list(columns))) < 2:
            return None
        cells = [value if isinstance(value, dict) else dict(enumerate(value)) for value in columns.values()]
        if any(column.keys() != cells[0].keys() for column in cells):
            return None
        rows = ([column[label] for column in cells] for label in cells[0])
        return self._table(list(columns), rows, list(cells[0]), spot)

    def _under_header(self, node: _Object, spot: _Spot) -> Sheet | None:
        """Read `{"columns": ["bid", "ask"], "data": [[1, 3], [2, 4]]}`, whatever the two keys are."""
        lists = [value for key, value in node.items() if isinstance(value, list) and value and key != "index"]
        tables = (value for value in lists if value is not node.get("columns"))
        rows = next((value for value in tables if all(isinstance(row, list) for row in value)), None)
        if rows is None:
            return None
        if (
            isinstance(levels := node.get("columns"), list)
            and levels
            and all(isinstance(x, list) for x in levels)
        ):
            lists = [[" ".join(map(str, heading)) for heading in levels]]  # pandas' levels of columns.
        index = node.get("index")
        labels = index if isinstance(index, list) and len(index) == len(rows) else []
        return next(filter(None, (self._table(header, rows, labels, spot) for header in lists)), None)

    def _table(self, header: list[Any], rows: _Rows, labels: Sequence[object], spot: _Spot) -> Sheet | None:
        """Make a sheet if the header is a table's, with columns for what only labels or outer objects say."""
        if not all(isinstance(cell, str) for cell in header) or len(fields := self._fields(header)) < 2:
            return None
        terms = [terms_in(label) for label in labels]
        given = {field: field for each in terms for field in each}
        if "symbol" in given:
            given = {"option": "symbol"}
        elif "expiry" in given and fields & {"expiry", "symbol"}:
            given["quote_date"] = given.pop("expiry")
        values = chain.from_iterable(first := list(islice(rows := iter(rows), 1)))
        has_symbols = any("symbol" in terms_in(value) for value in values if isinstance(value, str))
        rows = chain(first, rows)
        if has_symbols or (labels and labels[0] == "0") or "side" in fields:
            given.pop("strike", None)  # These may be the numbers of rows.
        given = {heading: field for heading, field in given.items() if heading not in fields}
        if given:
            header = [*given, *header]
            rows = ([*map(t.get, given.values()), *row] for t, row in zip(terms, rows, strict=True))
        if spot.strike and not has_symbols and not {"strike", "option"} & {*fields, *given}:
            header, rows = ["strike", *header], ([spot.strike, *row] for row in rows)
        if find_layout(tuple(header), self._glossary) or (has_symbols and {"bid", "ask"} <= fields):
            return self._sheet(header, rows, spot)
        if len(fields) > self._most_known:
            self._most_known, self.near_miss = len(fields), [self._sheet(header, (), spot)]
        return None

    def _fields(self, headings: list[str]) -> set[str]:
        return {meaning.field for _, meaning in self._glossary.known(headings)}

    def _flatten(self, node: _Object, prefix: str, depth: int) -> _Object:
        if depth > MAX_DEPTH:
            raise _too_deep(self._name)
        flat: _Object = {}
        for key, value in node.items():
            if key == "levels" and isinstance(value, list) and value:
                value = value[0]  # Databento's book, best level first.
            if isinstance(value, dict):
                flat |= self._flatten(value, f"{prefix}{key}.", depth + 1)
            else:
                flat[prefix + key] = value
        return flat

    def _sheet(self, header: list[str], rows: _Rows, spot: _Spot) -> Sheet:
        keys = ".".join(key if _PLAIN_KEY.fullmatch(key) else quoted(key) for key in spot.path)
        place = f"{self._name}, {keys} item" if spot.path else f"{self._name}, item"
        return Sheet(Format.JSON, place, enumerate(chain([header], rows)), spot.titles)


def _is_keyed(node: _Object) -> bool:
    """Keys that only say call or put are left to become labels of headings."""
    return bool(node) and all(
        isinstance(value, dict) and terms_in(key).keys() - {"type"} for key, value in node.items()
    )


def _labelled(node: _Object, outer: list[str], depth: int) -> Iterator[tuple[object, _Object]]:
    for key, value in node.items():
        if depth and _is_keyed(value):
            yield from _labelled(value, [*outer, key], depth - 1)
        else:
            yield [*outer, key] if outer else key, value


def _facts(node: _Object) -> tuple[str, ...]:
    """What an object says of the lists inside it. The stock's last trade dates them in the market's zone."""
    facts = []
    for key, value in node.items():
        meaning = meaning_of("date" if key == "last_trade_time" else key)
        if meaning and meaning.field in _INHERITED and isinstance(value, str):
            facts.append(f"{meaning.field}: {value}")
    return tuple(facts)
