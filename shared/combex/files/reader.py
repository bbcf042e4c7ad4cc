"""Several files as one set of orders."""

import gc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from itertools import count
from operator import attrgetter
from os import PathLike
from pathlib import Path

from msgspec.structs import replace

from combex.files.chains.chain import read_chain
from combex.files.formats.source import open_sheets
from combex.files.given import DateOrder, DecimalMark, Given
from combex.files.notes import Notes, Progress
from combex.files.order_file import read_order_rows
from combex.files.reading import FileColumn, Listing, Reading
from combex.files.tables.captions import from_file_name
from combex.files.tables.glossary import Glossary
from combex.files.tables.tables import Tables
from combex.files.values.symbols import as_sum, one_asset
from combex.market.basket import format_basket, parse_basket
from combex.market.basket_names import BasketNames
from combex.market.order import Order
from combex.market.rejection import Code, Rejected

File = str | PathLike[str]


@contextmanager
def _without_collector() -> Iterator[None]:
    """Reading makes no cycles, and the collector would search every contract for them again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collector()
def read_orders(
    paths: File | Iterable[File],
    *,
    underlying: str | None = None,
    expiry: date | None = None,
    as_of: date | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    strike_divisor: int | None = None,
    baskets: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Reading:
    """Read order files and vendors' chains, or raise `Rejected` with the file, the row and the fix.

    `underlying` and `expiry` supply what a file lacks, and `as_of` picks one of several quote dates.
    `date_order`, `decimal` and `strike_divisor` settle what a file leaves ambiguous.
    `baskets` gives sums of assets by name: options on such a name are read as options on its sum.
    `columns` gives the heading or position of a field, such as `{"bid": "PX_BID", "ask": "#4"}`.
    `progress` is called now and then with the share of the work that is done.
    """
    if strike_divisor is not None and strike_divisor not in (10**power for power in range(10)):
        raise Rejected(Code.INVALID_VALUE, "strike_divisor", "the strike divisor must be 1, 10, 100, 1000...")
    basket = None if underlying is None else format_basket(parse_basket(as_sum(underlying).lstrip("^$")))
    asset = one_asset(underlying) if underlying else None
    order, mark = date_order and DateOrder(date_order), decimal and DecimalMark(decimal)
    names = BasketNames((baskets or {}).items())
    given = Given(basket, expiry, as_of, order, mark, strike_divisor, names, asset or basket)
    glossary = Glossary.parse(columns or {})
    files = _distinct([paths] if isinstance(paths, str | PathLike) else paths)
    whole = Progress(progress or (lambda share: None))
    book = _Book()
    for index, path in enumerate(files):
        notes = Notes("".join(c if c.isprintable() else "?" for c in str(path)))
        for part in _read_file(
            path, given, glossary, notes, whole.part(index / len(files), (index + 1) / len(files))
        ):
            book.add(part, index + 1, notes)
        book.notes += notes.sentences()
        whole.reach((index + 1) / len(files))
    return book.reading()


def _distinct(paths: Iterable[File]) -> list[Path]:
    """A file named twice, as by two patterns of a shell, must not double its orders."""
    return list({Path(path).absolute(): Path(path) for path in paths}.values())


def _read_file(
    path: Path, given: Given, glossary: Glossary, notes: Notes, progress: Progress
) -> Iterator[Reading]:
    tables = Tables(
        open_sheets(path, notes, glossary, progress.part(0, 0.3)), from_file_name(path.stem), notes, glossary
    )
    yield Reading((), (), None, (), tuple(_columns(tables, notes.name)))
    if not tables.records:
        notes.say("there is a header, and no rows")
        return
    placed = [record for record in tables.records if record.section.layout.holds_orders]
    listed = [record for record in tables.records if not record.section.layout.holds_orders]
    between = 0.3 + 0.7 * len(placed) / len(tables.records)
    tables.records.clear()
    if placed:
        yield _note_unused(given, read_order_rows(placed, given, notes, progress.part(0.3, between)), notes)
        if given.underlying != given.chain_underlying:
            notes.say(f"in an order file --underlying is {given.underlying}, not {given.chain_underlying}")
    if listed:
        given = replace(given, underlying=given.chain_underlying)
        yield _note_unused(
            given, read_chain(listed, tables.hints, given, notes, progress.part(between, 1)), notes
        )


def _columns(tables: Tables, name: str) -> Iterator[FileColumn]:
    for layout in tables.layouts.values():
        for position, (heading, field) in enumerate(zip(layout.headings, layout.fields(), strict=True), 1):
            if heading or field:
                yield FileColumn(name, position, heading, field)


def _note_unused(given: Given, part: Reading, notes: Notes) -> Reading:
    """People may take these options for filters."""
    contracts = [listing.contract for listing in part.series]
    if given.expiry and any(contract.expiry != given.expiry for contract in contracts):
        notes.say("the file's own expiries stand; --expiry only supplies a missing one")
    baskets = (leg.weights for each in contracts for leg, _ in each.legs)
    if given.underlying and set(baskets) - {given.names.expand(given.underlying)}:
        notes.say("the file's own underlyings stand; --underlying only supplies a missing one")
    return part


class _Book:
    """What the files read so far hold together."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._orders: list[Order] = []
        self._taken: set[str] = set()
        self._series: list[tuple[Listing, ...]] = []
        self._days: set[date] = set()
        self._columns: list[FileColumn] = []

    def add(self, part: Reading, file_number: int, notes: Notes) -> None:
        self._add_orders(part.orders, file_number, notes)
        if part.series:
            self._series.append(part.series)
        self._columns += part.columns
        if part.quote_date:
            self._days.add(part.quote_date)

    def reading(self) -> Reading:
        days, notes = sorted(self._days), tuple(self.notes)
        if len(days) > 1:
            notes += (f"warning: files quoted from {days[0]} to {days[-1]} are read as one book",)
        series, day = _merged(self._series), max(days, default=None)
        return Reading(tuple(self._orders), series, day, notes, tuple(self._columns))

    def _add_orders(self, orders: tuple[Order, ...], file_number: int, notes: Notes) -> None:
        """Keep each id unless an earlier file has it, and number the orders that have none."""
        if not self._orders and all(map(attrgetter("id"), orders)):
            self._orders += orders  # One file's ids are distinct already.
            return
        taken, own = self._taken, {order.id for order in orders}
        taken.update(order.id for order in self._orders[len(taken) :])
        for order in orders:
            if not order.id or order.id in taken:
                stem = f"{order.id}@{file_number}" if order.id else f"o{len(taken) + 1}"
                names = (f"{stem}.{attempt}" if attempt else stem for attempt in count())
                if order.id:
                    notes.say(f"ids that an earlier file also has end in @{file_number}")
                order = replace(
                    order, id=next(name for name in names if name not in taken and name not in own)
                )
            taken.add(order.id)
            self._orders.append(order)


def _merged(files: list[tuple[Listing, ...]]) -> tuple[Listing, ...]:
    """A series that several files list has their best bid and ask."""
    if len(files) == 1:
        return files[0]
    series: dict[tuple[str, int], Listing] = {}
    for listings in files:
        listed: Counter[str] = Counter()
        for listing in listings:
            listed[listing.contract.id] += 1
            key = (listing.contract.id, listed[listing.contract.id])
            series[key] = series[key].best_with(listing) if key in series else listing
    return tuple(series.values())
