"""A vendor's chain as a buy order at every bid and a sell order at every ask."""

from collections import Counter

from combex.files.chains.entries import SeriesReader, SeriesRow
from combex.files.chains.roots import follow_renamings, part_classes
from combex.files.chains.snapshot import consolidate, one_day
from combex.files.chains.units import check_units, convert_coin_prices, orient_legs, scale_strikes
from combex.files.given import Given
from combex.files.notes import Notes, Progress
from combex.files.reading import Listing, Reading
from combex.files.tables.captions import Hints
from combex.files.tables.layout import Layout
from combex.files.tables.records import Record
from combex.files.values.cells import located
from combex.market.amounts import plain
from combex.market.basket_names import BasketNames
from combex.market.contract import Contract, OptionType
from combex.market.order import Order, Side
from combex.market.rejection import Code, Rejected, quoted

_FIELDS_NAMED = ("symbol", "type", "strike", "expiry", "bid", "ask", "bid_size", "ask_size")
_ROOTS_NAMED = 8  # More would not fit on a note's line.


def read_chain(
    records: list[Record], footer: Hints, given: Given, notes: Notes, progress: Progress
) -> Reading:
    reader = SeriesReader(records, footer, given, notes)
    entries = _read_entries(records, reader, notes, progress.part(0, 0.5))
    notes.say(_describe(entries[0].record.section.layout))
    orient_legs(entries, notes)
    _put_calls_first(entries)
    convert_coin_prices(entries, reader.numbers, notes)
    scale_strikes(entries, given.strike_divisor, reader.numbers, notes)
    check_units(entries, notes)
    follow_renamings(entries, notes)
    part_classes(entries, notes)
    entries, quote_date = one_day(entries, footer, given.as_of, reader.date_order, notes)
    for root in sorted({entry.root.upper() for entry in entries} & given.names.weights.keys()):
        notes.say(f"the options on {root} are read as options on the basket of that name")
    series, orders = _list(consolidate(entries, notes), given.names, notes, progress.part(0.6, 1))
    reading = Reading(tuple(orders), tuple(series), quote_date, ())
    notes.say(_summarise(reading))
    return reading


def _read_entries(
    records: list[Record], reader: SeriesReader, notes: Notes, progress: Progress
) -> list[SeriesRow]:
    entries = []
    for record in progress.track(records, len(records)):
        try:
            if entry := reader.read(record):
                entries.append(entry)
        except Rejected as error:
            raise located(record.place, error) from None
    if not entries:
        fix = "a row needs an option symbol, or a type, a strike and an expiry"
        reason = "; ".join([f"{notes.name}: no row names an option", *notes.left_out(), fix])
        raise Rejected(Code.MISSING_FIELD, "symbol", reason)
    if any(entry.symbol for entry in entries) and (bare := [e for e in entries if not e.symbol]):
        first = f"first at row {bare[0].record.number}"
        notes.say(
            f"warning: rows read from their columns, for want of a known symbol: {len(bare):,}, {first}"
        )
    return entries


def _put_calls_first(entries: list[SeriesRow]) -> None:
    """Time priority follows the file, and should not depend on the order of its columns."""
    for index in range(1, len(entries)):
        left, right = entries[index - 1], entries[index]
        same_row = left.record.number == right.record.number and left.record.section is right.record.section
        if same_row and left.type is OptionType.PUT:
            entries[index - 1], entries[index] = right, left


def _list(
    entries: list[SeriesRow], names: BasketNames, notes: Notes, progress: Progress
) -> tuple[list[Listing], list[Order]]:
    series, orders = [], []
    listed: Counter[str] = Counter()
    for entry in progress.track(entries, len(entries)):
        if entry.type is OptionType.PUT and not entry.strike:
            notes.leave_out("puts with a strike of 0", entry.record.place)
            continue
        try:
            contract = names.contract(entry.type, entry.root, entry.strike, entry.expiry)
        except Rejected as error:
            raise located(entry.record.place, error) from None
        if entry.bid and entry.ask and entry.bid > entry.ask:
            notes.leave_out("the orders of crossed series, whose bid is above their ask", entry.record.place)
            entry.bid = entry.ask = None
        listed[contract.id] += 1
        series.append(Listing(contract, entry.bid, entry.ask))
        orders += _orders(entry, contract, listed[contract.id])
    return series, orders


def _orders(entry: SeriesRow, contract: Contract, listing: int) -> list[Order]:
    symbol = contract.osi or f"{entry.root}{entry.expiry:%y%m%d}{contract.id[0]}{plain(entry.strike)}"
    name = symbol.replace(" ", "") + (f"-{listing}" if listing > 1 else "")
    sides = ((Side.BUY, "bid", entry.bid, entry.bid_size), (Side.SELL, "ask", entry.ask, entry.ask_size))
    return [
        Order(f"{name}-{word}", side, contract, size, price) for side, word, price, size in sides if price
    ]


def _describe(layout: Layout) -> str:
    columns = layout.legs[0].columns
    headings = [quoted(layout.headings[columns[field]]) for field in _FIELDS_NAMED if field in columns]
    arranged = "side by side" if len(layout.legs) > 1 else "stacked"
    return f"a chain with calls and puts {arranged}, read from {', '.join(headings)}"


def _summarise(chain: Reading) -> str:
    roots = sorted({ticker for listing in chain.series for ticker in listing.contract.underlyings})
    named = ", ".join(roots) if len(roots) <= _ROOTS_NAMED else f"{len(roots):,} underlyings"
    dated = f"quoted on {chain.quote_date}" if chain.quote_date else "with no certain quote date"
    return f"{len(chain.series):,} series and {len(chain.orders):,} orders on {named}, {dated}"
