"""Which rows of a chain are on one underlying, and what it is called."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

from combex.files.chains.entries import SeriesRow
from combex.files.notes import Notes
from combex.files.tables.records import Record
from combex.files.values.symbols import one_asset, vendor_ticker
from combex.market.contract import OptionType

_YES = ("1", "1.0", "true")
_ROOTS_CONSOLIDATED = date(2010, 5, 17)  # The OCC had moved each security's standard options to one root.


def restore_dots(entries: list[SeriesRow], named: set[str | None], notes: Notes) -> None:
    """An option root has no dot, so BRKB is BRK.B where the file, or the caller, names that ticker."""
    roots = {entry.root for entry in entries}
    texts = {entry.record.underlying for entry in entries} | {entry.record.ticker for entry in entries}
    tickers = roots | named | set(map(one_asset, texts))
    dotted = {ticker.replace(".", ""): ticker for ticker in sorted(filter(None, tickers)) if "." in ticker}
    if renamed := {root: dotted[root] for root in sorted(roots & dotted.keys())}:
        for root, ticker in renamed.items():
            notes.say(f"the options with root {root} go by the ticker {ticker}")
        for entry in entries:
            entry.root = renamed.get(entry.root, entry.root)


def join_old_roots(entries: list[SeriesRow], quote_date: date | None, notes: Notes) -> None:
    """Until 2010 a symbol had one letter for the strike, so a security needed a root for each band."""
    if (quote_date or min(entry.expiry for entry in entries)) >= _ROOTS_CONSOLIDATED:
        return
    securities: dict[str, dict[str, list[SeriesRow]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        if (entry.symbol or entry.record.root) and (name := _security_of(entry.record)):
            securities[name][entry.root].append(entry)
    for name, roots in securities.items():
        if len(roots) > 1:
            _join_bands(name, roots, notes)


def _security_of(record: Record) -> str | None:
    named = (one_asset(text) for text in (record.underlying, record.ticker) if not text.isdigit())
    fallback = f"SECID{record.security}" if record.security else record.section.hints.underlying
    return next(filter(None, named), fallback)


def _join_bands(name: str, roots: dict[str, list[SeriesRow]], notes: Notes) -> None:
    """A root is no band if it is adjusted, or if it lists a series that another root has."""
    listed: dict[str, set[tuple[date, OptionType, Decimal]]] = defaultdict(set)
    joined, apart = {}, []
    for root in sorted(roots, key=lambda root: (root != name, -len(roots[root]))):
        suffix = _class_of(roots[root][0].record)
        series = {(entry.expiry, entry.type, entry.strike) for entry in roots[root]}
        if root != name and (suffix == ".ADJ" or root[-1].isdigit() or series & listed[suffix]):
            apart.append(root)
        else:
            listed[suffix] |= series
            joined[root] = suffix
    several_classes = len(set(joined.values())) > 1
    for root, suffix in joined.items():
        for entry in roots[root]:
            entry.root = name + suffix if several_classes else name
    if len(joined) > 1:
        notes.say(f"{len(joined)} roots from before 2010 are bands of strikes, and are read as {name}")
    if apart:
        notes.say(f"roots of {name} that are adjusted or repeat its series stay apart: {', '.join(apart)}")


def follow_renamings(entries: list[SeriesRow], notes: Notes) -> None:
    """OptionMetrics files a company under its latest ticker, while old symbols keep the old one.

    A root that is merely a class of the ticker, such as SPXW or AAPL7, is no renaming.
    """
    securities = defaultdict(list)
    for entry in entries:
        if entry.symbol and entry.record.security:
            securities[entry.record.ticker].append(entry)
    if not securities:
        return
    in_use = {entry.root for entry in entries}
    for text, members in securities.items():
        ticker, (root, *others) = vendor_ticker(text), {entry.root for entry in members}
        if not ticker or others or ticker in in_use or not root.isalpha():
            continue
        if not (root.startswith(ticker.replace(".", "")) or ticker.startswith(root)):
            notes.say(f"the options with root {root} go by the file's ticker, {ticker}")
            for entry in members:
                entry.root = ticker


def part_classes(entries: list[SeriesRow], notes: Notes) -> None:
    """Without roots, flags are all that tells SPX from SPXW, or a mini from a standard contract."""
    classes = defaultdict(list)
    for entry in entries:
        if not (entry.symbol or entry.record.root):
            classes[entry.root].append((entry, _class_of(entry.record)))
    for root, members in classes.items():
        if len({suffix for _, suffix in members}) > 1:
            for entry, suffix in members:
                entry.root += suffix
                if suffix:
                    notes.say(f"{root} has several classes of contract; {entry.root} is kept apart")


def _class_of(record: Record) -> str:
    size = record.multiplier.lower().removesuffix(".0")
    if size.isdigit() and size != "100":
        return f".X{size}"
    if record.adjusted.lower() in _YES or size == "mini":
        return ".ADJ"
    return ".AM" if record.morning.lower() in _YES else ""
