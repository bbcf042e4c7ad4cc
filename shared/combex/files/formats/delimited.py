"""CSV, with whichever separator makes a header appear."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from operator import itemgetter

from combex.files.notes import Progress
from combex.files.tables.glossary import Glossary
from combex.files.values.cells import Format, Sheet, check_rows
from combex.market.rejection import Code, Rejected

_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 100  # Titles above a header take a few lines, never this many.
_SAMPLE_CHARACTERS = 2**16  # It bounds the work on a file with no line breaks.
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++")


def delimited_sheet(text: str, name: str, glossary: Glossary, progress: Progress) -> Sheet:
    lines = max(text.count("\n"), text.count("\r"))
    check_rows(lines, name)
    sample = list(islice(_lines(text[:_SAMPLE_CHARACTERS]), _SAMPLE_LINES))
    separator = max(_SEPARATORS, key=lambda separator: _most_known(sample, separator, glossary))
    rows = progress.track(_rows(text, separator, name), lines)
    return Sheet(Format.CSV, f"{name}, row", rows)


def _lines(text: str) -> Iterator[str]:
    return map(itemgetter(0), _LINE.finditer(text))


def _most_known(lines: list[str], separator: str, glossary: Glossary) -> tuple[int, int]:
    """The most headings known in a row. Where that ties, the separator that parts more cells wins."""
    most = parted = 0
    with suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            most = max(most, len(glossary.known([cell.strip() for cell in cells])))
            parted += len(cells)
    return most, parted


def _rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, or a quotation mark that is never closed would swallow the rest of the file.
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        reason = f"{name}, row {number}: this is not CSV ({error}); check the row's quotation marks"
        raise Rejected(Code.MALFORMED, "file", reason) from error
