"""Which rows of a chain are on one underlying, and what it is called."""

from collections import defaultdict

from combex.files.chains.entries import SeriesRow
from combex.files.notes import Notes
from combex.files.tables.records import Record
from combex.files.values.symbols import vendor_ticker

_YES = ("1", "1.0", "true")


def follow_renamings(entries: list[SeriesRow], notes: Notes) -> None:
    """OptionMetrics files a company under its latest ticker, while old symbols keep the old one.

    A root that is merely a class of the ticker, such as SPXW or AAPL7, is no renaming.
    """
    securities = defaultdict(list)
    for entry in entries:
        if entry.symbol and entry.record.security:
            securities[entry.record.ticker].append(entry)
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
