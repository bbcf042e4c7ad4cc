"""Values that a chain writes once for a group of rows, as a pandas index or once-merged cells do."""

from itertools import groupby, pairwise
from operator import attrgetter

from combex.files.notes import Notes
from combex.files.tables.headings import option_type
from combex.files.tables.records import Record
from combex.files.values.cells import is_number
from combex.files.values.symbols import parse_symbol

_GROUPING = ("quote_date", "underlying", "ticker", "root", "symbol", "security", "expiry", "type", "strike")


def fill_groups(records: list[Record], notes: Notes) -> None:
    """Complete the records of one sheet. A new header or a telling caption ends every group."""
    for section, run in groupby(records, attrgetter("section")):
        if section.layout.holds_orders:
            continue
        members = list(run)
        for index, leg in enumerate(section.layout.legs):
            rows = members[index :: len(section.layout.legs)]
            gapped = [f for f in _GROUPING if f in leg.columns and not all(map(attrgetter(f), rows))]
            if not gapped:
                continue
            rows = list(filter(_is_option, rows))
            for field in [field for field in gapped if _is_written_once(rows, field, gapped)]:
                for above, row in pairwise(rows):
                    if not getattr(row, field) and not (field == "symbol" and parse_symbol(above.symbol)):
                        setattr(row, field, getattr(above, field))
                heading = section.layout.heading(leg.columns[field])
                notes.say(f"an empty cell under {heading} takes the value above it")


def _is_option(row: Record) -> bool:
    """A row for the stock itself has empty cells too, and must not inherit an option's terms."""
    return bool(option_type(row.type)) or (is_number(row.strike) and row.strike not in ("0", "0.0"))


def _is_written_once(rows: list[Record], field: str, gapped: list[str]) -> bool:
    """A column that repeats its values has gaps, not groups. It may repeat one as an outer group starts."""
    value = attrgetter(field)
    if not rows or not value(rows[0]) or all(map(value, rows)):
        return False
    if field == "symbol" and parse_symbol(rows[0].symbol):
        return False
    others = [attrgetter(other) for other in gapped if other != field]
    return not any(
        value(row) and value(row) == value(above) and not any(other(row) for other in others)
        for above, row in pairwise(rows)
    )
