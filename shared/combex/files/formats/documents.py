"""Find the lists of orders or quotes in JSON, however a vendor has wrapped them."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from typing import Any

from combex.files.notes import Progress
from combex.files.tables.headings import count_known, meaning_of
from combex.files.tables.layout import find_layout
from combex.files.values.cells import Format, Sheet, TypedCell, check_rows
from combex.files.values.symbols import parse_symbol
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


def json_sheets(text: str, name: str, progress: Progress) -> Iterator[Sheet]:
    check_rows((text.count("{") + text.count("[")) // _MOST_OBJECTS_IN_A_ROW, name)
    documents = _parse(text, name, progress)
    search = _Search(name)
    sheets = list(search.within(documents[0], (), ())) if len(documents) == 1 else []
    # One object to a line is a list without its brackets.
    return iter(sheets or search.within(documents, (), ()))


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


class _Search:
    def __init__(self, name: str) -> None:
        self._name = name

    def within(self, node: Any, path: tuple[str, ...], titles: tuple[str, ...]) -> Iterator[Sheet]:
        if len(path) > MAX_DEPTH:
            raise _too_deep(self._name)
        if isinstance(node, list):
            yield from self._in_list(node, path, titles)
        elif not isinstance(node, dict) or not node:
            return
        elif table := _by_columns(node) or _under_header(node):
            yield self._sheet(*table, path, titles)
        elif all(isinstance(value, dict) and parse_symbol(key) for key, value in node.items()):
            yield from self._in_list([{"option": key} | value for key, value in node.items()], path, titles)
        else:
            titles += _facts(node)
            for key, value in node.items():
                if isinstance(value, list | dict):
                    yield from self.within(value, (*path, key), (*titles, key))

    def _in_list(self, items: list[Any], path: tuple[str, ...], titles: tuple[str, ...]) -> Iterator[Sheet]:
        if items and all(isinstance(item, list) for item in items) and _is_header(items[0]):
            yield self._sheet(items[0], items[1:], path, titles)
            return
        records = [
            self._flatten(item, "", len(path)) if isinstance(item, dict) else {"": item} for item in items
        ]
        # Inner lists come first: the object around a chain often has the stock's own bid and ask.
        inner = [
            sheet
            for index, (item, record) in enumerate(zip(items, records, strict=True))
            if any(isinstance(value, list) for value in record.values())
            for sheet in self.within(item, (*path, str(index)), titles)
        ]
        keys = dict.fromkeys(chain.from_iterable(records))
        header = [key for index, key in enumerate(keys) if index < _UNKNOWN_KEYS_KEPT or meaning_of(key)]
        if inner:
            yield from inner
        elif _is_header(header) or (len(path) <= 1 and count_known(header) > 2):
            # A list near the top that falls short of a table is passed on, to be told what it lacks.
            rows = ([record.get(key) for key in header] for record in records)
            yield self._sheet(header, rows, path, titles)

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

    def _sheet(self, header: list[str], rows: _Rows, path: tuple[str, ...], titles: tuple[str, ...]) -> Sheet:
        keys = ".".join(key if _PLAIN_KEY.fullmatch(key) else quoted(key) for key in path)
        place = f"{self._name}, {keys} item" if path else f"{self._name}, item"
        return Sheet(Format.JSON, place, enumerate(chain([header], rows)), titles)


def _is_header(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) for cell in cells) and find_layout(tuple(cells)) is not None


def _by_columns(node: _Object) -> tuple[list[str], _Rows] | None:
    """Read `{"bid": [1, 2], "ask": [3, 4]}`, or the same with row labels as pandas writes it."""
    columns = {key: value for key, value in node.items() if isinstance(value, list | dict)}
    if not _is_header(list(columns)):
        return None
    labelled = [value if isinstance(value, dict) else dict(enumerate(value)) for value in columns.values()]
    if any(column.keys() != labelled[0].keys() for column in labelled):
        return None
    return list(columns), ([column[label] for column in labelled] for label in labelled[0])


def _under_header(node: _Object) -> tuple[list[str], _Rows] | None:
    """Read `{"columns": ["bid", "ask"], "data": [[1, 3], [2, 4]]}`, whatever the two keys are."""
    lists = [value for value in node.values() if isinstance(value, list) and value]
    header = next((value for value in lists if _is_header(value)), None)
    rows = next((value for value in lists if all(isinstance(row, list) for row in value)), None)
    return (header, rows) if header and rows else None


def _facts(node: _Object) -> tuple[str, ...]:
    """What an object says of the lists inside it. The stock's last trade dates them in the market's zone."""
    facts = []
    for key, value in node.items():
        meaning = meaning_of("date" if key == "last_trade_time" else key)
        if meaning and meaning.field in _INHERITED and isinstance(value, str):
            facts.append(f"{meaning.field}: {value}")
    return tuple(facts)
