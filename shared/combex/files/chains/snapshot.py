"""Bring a chain down to one quote for each series: one day, the last time, all exchanges."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from itertools import chain
from operator import attrgetter

from msgspec.structs import replace

from combex.files.chains.entries import SeriesRow
from combex.files.given import DateOrder
from combex.files.notes import Notes
from combex.files.tables.captions import Hints
from combex.files.tables.records import Record
from combex.files.values.cells import is_blank, located
from combex.files.values.dates import choose, moment, read_date, readings
from combex.market.amounts import plain
from combex.market.rejection import Code, Rejected

_COMPOSITE = ("", "*", "composite", "nbbo", "smart")
_series = attrgetter("root", "expiry", "type", "strike")


def one_day(
    entries: list[SeriesRow], footer: Hints, as_of: date | None, order: DateOrder | None, notes: Notes
) -> tuple[list[SeriesRow], date | None]:
    """Keep the quotes of one day, since prices of different days would trade with each other."""
    first_expiry = min(entry.expiry for entry in entries)
    by_day: dict[date | None, list[SeriesRow]] = defaultdict(list)
    found: dict[tuple[str, str, int], date | None] = {}
    for entry in entries:
        record = entry.record
        if (key := (record.quote_date, record.time, id(record.section))) not in found:
            found[key] = _day(record, footer, order, first_expiry)
        by_day[found[key]].append(entry)
    days = sorted(day for day in by_day if day)
    if len(days) < 2:
        if as_of and days and as_of != days[0]:
            notes.say(f"the only quote date is {days[0]}; --as-of {as_of} sets just the start of interest")
        return entries, days[0] if days else None
    span = f"{len(days)} quote dates, from {days[0]} to {days[-1]}"
    if as_of not in days:
        on_each_day = sum(len(set(map(_series, quoted))) for quoted in by_day.values())
        if on_each_day == len(set(map(_series, entries))):
            fix = f"none is {as_of}" if as_of else "--as-of chooses one"
            notes.say(f"the rows have {span}; no series is on two of them, so all are read together; {fix}")
            return entries, days[-1]
        reason = f"{notes.name}: there are {span}{f', but not {as_of}' if as_of else ''}"
        raise Rejected(Code.AMBIGUOUS, "as_of", f"{reason}; choose one, such as --as-of {days[-1]}")
    notes.say(f"left out quotes of other days: {len(entries) - len(by_day[as_of]):,}; there are {span}")
    return by_day[as_of], as_of


def _day(record: Record, footer: Hints, order: DateOrder | None, first_expiry: date) -> date | None:
    if not is_blank(record.quote_date) and record.quote_date != "0":
        try:
            return read_date(record.quote_date, "quote date", order)
        except Rejected as error:
            raise located(record.place, error) from None
    if len(record.time) > len("2030-06-21") and (day := choose(readings(record.time), order)):
        return day
    both = record.section.hints.quote_date or footer.quote_date
    if both is None:
        return None
    first, second = (day if day and day <= first_expiry else None for day in both)
    return choose(both, order) or choose((first, second), None)


def consolidate(entries: list[SeriesRow], notes: Notes) -> list[SeriesRow]:
    """Leave one entry for each series, or several where nothing tells rows with different prices apart."""
    if len(set(map(hash, map(_series, entries)))) == len(entries):  # Hashes take less memory than keys.
        return entries
    repeats = defaultdict(list)
    for entry in entries:
        repeats[_series(entry)].append(entry)
    kept = [quotes if len(quotes) == 1 else _across_exchanges(quotes, notes) for quotes in repeats.values()]
    if rivals := [quotes for quotes in kept if len(quotes) > 1]:
        first, second = rivals[0][:2]
        series = f"the {first.root} {plain(first.strike)} {first.type} of {first.expiry}"
        fix = "add the option symbol, root, expiry, exchange or time that tells them apart"
        if len(rivals) > max(1, len(kept) * 0.9):
            reason = (
                f"{second.record.place}: {series} is listed again at other prices, as nearly all series are"
            )
            raise Rejected(Code.AMBIGUOUS, "symbol", f"{reason}; {fix}")
        notes.say(
            f"warning: series listed more than once at different prices: {len(rivals):,}, such as {series} in"
            f" rows {first.record.number} and {second.record.number}. All are kept and may trade with each"
            f" other; if some are adjusted contracts, {fix}"
        )
    return [entry for quotes in kept for entry in quotes]


def _across_exchanges(quotes: list[SeriesRow], notes: Notes) -> list[SeriesRow]:
    by_exchange = defaultdict(list)
    for entry in quotes:
        name = (entry.symbol and entry.symbol.exchange) or entry.record.exchange
        by_exchange["" if name.lower() in _COMPOSITE else name].append(entry)
    if composite := by_exchange.pop("", None):
        for entry in chain.from_iterable(by_exchange.values()):
            notes.leave_out("single exchanges' quotes, for the composite", entry.record.place)
        return _latest(composite, notes)
    latest = [entry for listed in by_exchange.values() for entry in _latest(listed, notes)]
    if len(by_exchange) == 1:
        return latest
    notes.say("a series quoted on several exchanges has the best bid and the best ask among them")
    bidder = max(latest, key=lambda entry: entry.bid or 0)
    seller = min(latest, key=lambda entry: (entry.ask is None, entry.ask or 0))
    return [replace(bidder, ask=seller.ask, ask_size=seller.ask_size)]


def _latest(quotes: list[SeriesRow], notes: Notes) -> list[SeriesRow]:
    if len(quotes) == 1:
        return quotes
    times = [moment(entry.record.time) or moment(entry.record.quote_date) or 0 for entry in quotes]
    if quotes[0].record.section.layout.spelling("quote_date").startswith("ts"):
        times = list(range(len(quotes)))  # Ticks come in order, and may share a time.
    last = max(times)
    distinct: dict[tuple[Decimal | None, Decimal | None], SeriesRow] = {}
    for time, entry in zip(times, quotes, strict=True):
        if time < last:
            notes.leave_out("quotes that a later one replaces", entry.record.place)
        elif distinct.setdefault((entry.bid, entry.ask), entry) is not entry:
            notes.leave_out("repeated rows", entry.record.place)
    return list(distinct.values())
