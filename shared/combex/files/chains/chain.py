"""A vendor's chain as a buy order at every bid and a sell order at every ask."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import lru_cache

from combex.files.chains.entries import SeriesReader, SeriesRow
from combex.files.chains.roots import follow_renamings, join_old_roots, part_classes, restore_dots
from combex.files.chains.snapshot import consolidate, one_day
from combex.files.chains.units import check_units, convert_coin_prices, orient_legs, scale_strikes
from combex.files.given import Given
from combex.files.notes import Notes, Progress
from combex.files.reading import Listing, Reading
from combex.files.tables.captions import Hints
from combex.files.tables.layout import Layout
from combex.files.tables.records import Record
from combex.files.values.cells import located
from combex.market.amounts import ONE, plain
from combex.market.basket_names import BasketNames
from combex.market.contract import Contract, OptionType, at_other_strikes
from combex.market.order import Order, Side
from combex.market.rejection import Code, Rejected, quoted

_FIELDS_NAMED = ("symbol", "type", "strike", "expiry", "bid", "ask", "bid_size", "ask_size")
_SIZE_LIKE = re.compile(r"(?:bid|ask|offer|buy|sell).*(?:vol|q|s[iz]|lot|depth|amount)", re.IGNORECASE)
_ROOTS_NAMED = 8  # More would not fit on a note's line.

_Ladder = tuple[Callable[[Decimal], Contract], str, str]
"""What series that differ only in strike share: a maker of contracts, and the start of ids, OSI or plain."""


def read_chain(
    records: list[Record], footer: Hints, given: Given, notes: Notes, progress: Progress
) -> Reading:
    """`records` is emptied, so that each row's memory is free for its orders."""
    reader = SeriesReader(records, footer, given, notes)
    entries = _read_entries(records, reader, notes, progress.part(0, 0.5))
    notes.say(_describe(entries[0].record.section.layout))
    _note_unread_sizes(entries[0].record.section.layout, notes)
    records.clear()
    if any(len(section.layout.legs) > 1 for section in reader.sections):
        orient_legs(entries, notes)
        _put_calls_first(entries)
    convert_coin_prices(entries, reader.numbers, notes)
    scale_strikes(entries, given.strike_divisor, reader.numbers, notes)
    check_units(entries, notes)
    restore_dots(entries, {given.underlying, footer.underlying}, notes)
    follow_renamings(entries, notes)
    part_classes(entries, notes)
    entries, quote_date = one_day(entries, footer, given.as_of, reader.date_order, notes)
    join_old_roots(entries, quote_date, notes)
    for root in sorted(
        {root.upper() for root in {entry.root for entry in entries}} & given.names.weights.keys()
    ):
        notes.say(f"the options on {root} are read as options on the basket of that name")
    entries = consolidate(entries, notes)
    series, orders = _list(entries, given.names, notes, progress.part(0.6, 1))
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
        if not entries[index].record.leg:
            continue
        left, right = entries[index - 1], entries[index]
        same_row = left.record.number == right.record.number and left.record.section is right.record.section
        if same_row and left.type is OptionType.PUT:
            entries[index - 1], entries[index] = right, left


def _list(
    entries: list[SeriesRow], names: BasketNames, notes: Notes, progress: Progress
) -> tuple[list[Listing], list[Order]]:
    """Empties `entries` as it goes."""
    series, orders = [], []
    listed: dict[str, int] = {}
    ladders: dict[tuple[str, OptionType, date], _Ladder] = {}
    buy, sell, put = Side.BUY, Side.SELL, OptionType.PUT
    entries.reverse()
    for _ in progress.track(range(len(entries)), len(entries)):
        entry = entries.pop()
        strike, bid, ask = entry.strike, entry.bid, entry.ask
        if not strike and entry.type is put:
            notes.leave_out("puts with a strike of 0", entry.record.place)
            continue
        try:
            if (ladder := ladders.get(key := (entry.root, entry.type, entry.expiry))) is None:
                ladder = ladders[key] = _ladder(entry, names)
            at_strike, osi_stem, stem = ladder
            contract = at_strike(strike)
        except Rejected as error:
            raise located(entry.record.place, error) from None
        if bid and ask and bid > ask:
            notes.leave_out("the orders of crossed series, whose bid is above their ask", entry.record.place)
            bid = ask = None
        name = osi_stem + digits if osi_stem and (digits := _osi_digits(strike)) else stem + plain(strike)
        listed[name] = count = listed.get(name, 0) + 1
        if count > 1:
            name += f"-{count}"
        series.append(Listing(contract, bid, ask))
        if bid:
            orders.append(Order(name + "-bid", buy, contract, entry.bid_size, bid))
        if ask:
            orders.append(Order(name + "-ask", sell, contract, entry.ask_size, ask))
    return series, orders


def _ladder(entry: SeriesRow, names: BasketNames) -> _Ladder:
    model = names.contract(entry.type, entry.root, ONE, entry.expiry)
    stem = f"{entry.root.removeprefix('1 ')}{entry.expiry:%y%m%d}{model.id[0]}"
    return at_other_strikes(model), (model.osi or "")[:-8].replace(" ", ""), stem.replace(" ", "")


@lru_cache(maxsize=8192)
def _osi_digits(strike: Decimal) -> str | None:
    thousandths = strike * 1000
    return f"{int(thousandths):08d}" if thousandths % 1 == 0 and thousandths < 10**8 else None


def _note_unread_sizes(layout: Layout, notes: Notes) -> None:
    """`Bid vol` is a size at one vendor and a volatility at the next, so only the user can say."""
    columns = layout.legs[0].columns
    lacking = [side for side in ("bid", "ask") if not columns.keys() & {f"{side}_size", "size"}]
    if not lacking:
        return
    read = {column for leg in layout.legs for column in leg.columns.values()}
    likely = [
        text for at, text in enumerate(layout.headings) if at not in read and _SIZE_LIKE.search(text[:100])
    ]
    note = f"no column gives the size of the {' or the '.join(lacking)}, so each is taken as 1"
    if likely:
        note = (
            f"warning: {note}; if {quoted(likely[0])} is one, name it with --column {lacking[0]}_size=HEADING"
        )
    notes.say(note)


def _describe(layout: Layout) -> str:
    columns = layout.legs[0].columns
    headings = [quoted(layout.headings[columns[field]]) for field in _FIELDS_NAMED if field in columns]
    arranged = "side by side" if len(layout.legs) > 1 else "stacked"
    return f"a chain with calls and puts {arranged}, read from {', '.join(headings)}"


def _summarise(chain: Reading) -> str:
    baskets = {listing.contract.underlyings for listing in chain.series}
    roots = sorted({ticker for basket in baskets for ticker in basket})
    named = ", ".join(roots) if len(roots) <= _ROOTS_NAMED else f"{len(roots):,} underlyings"
    dated = f"quoted on {chain.quote_date}" if chain.quote_date else "with no certain quote date"
    return f"{len(chain.series):,} series and {len(chain.orders):,} orders on {named}, {dated}"
