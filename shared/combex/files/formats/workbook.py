"""Excel workbooks."""

import io
import re
from collections.abc import Iterator, Sequence
from zipfile import ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from combex.files.notes import Notes, Progress
from combex.files.values.cells import Format, Sheet
from combex.market.rejection import Code, Rejected, quoted

MAX_CELLS = 20_000_000  # 20 columns of the most rows. One stray far cell makes a small sheet vast.

_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})[0-9]""")
_LONG_ROW = re.compile(rb"""\sr=["'][A-Za-z]{0,7}+([0-9]{4,12})""")


def vet_workbook(archive: ZipFile, name: str) -> bytes:
    """Give calamine a copy that is no larger than the archive says, and that shows its error cells.

    It would read `#DIV/0!` as an empty cell, which means no quote, or a quantity of 1.
    """
    copy = io.BytesIO()
    with ZipFile(copy, "w") as vetted:
        for member in {member.filename: member for member in archive.infolist()}.values():
            with archive.open(member) as stream:
                content = stream.read(member.file_size + 1)
            if b"sheetData" in content:
                _check_extent(content, name)
                content = content.replace(b' t="e"', b' t="str"')
            vetted.writestr(member.filename, content)
    return copy.getvalue()


def _check_extent(sheet: bytes, name: str) -> None:
    """Refuse a sheet with one far cell, for which calamine would allocate the whole rectangle."""
    columns = max(map(_column_number, set(_COLUMN.findall(sheet))), default=1)
    rows = max(map(int, set(_LONG_ROW.findall(sheet))), default=1000)
    if rows * columns > MAX_CELLS:
        reason = f"{name}: a sheet spans {rows:,} rows by {columns:,} columns, over {MAX_CELLS:,} cells"
        raise Rejected(Code.TOO_LARGE, "file", f"{reason}; delete stray cells, or save it as CSV")


def workbook_sheets(content: bytes, notes: Notes, progress: Progress) -> Iterator[Sheet]:
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = [tab for tab in workbook.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        for index, tab in enumerate(tabs):
            place = f"{notes.name}, sheet {quoted(tab.name)}" if len(tabs) > 1 else notes.name
            if tab.visible != SheetVisibleEnum.Visible:
                notes.leave_out("hidden sheets", place)
                continue
            sheet = workbook.get_sheet_by_name(tab.name)
            if sheet.start is not None:
                rows = enumerate(_unmerged(sheet), sheet.start[0] + 1)
                part = progress.part(index / len(tabs), (index + 1) / len(tabs))
                yield Sheet(Format.WORKBOOK, f"{place}, row", part.track(rows, sheet.height), (tab.name,))
    except CalamineError as error:
        reason = f"{notes.name}: the workbook is damaged or locked: {quoted(error)}; save it again as xlsx"
        raise Rejected(Code.MALFORMED, "file", reason) from error


def _unmerged(sheet: CalamineSheet) -> Sequence[Sequence[object]]:
    """Repeat a merged cell in each of its rows. Only the first holds its value."""
    rows = sheet.to_python()
    first_row, first_column = sheet.start or (0, 0)
    budget = sheet.height * sheet.width  # Only ranges that overlap, in a damaged file, can pass it.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        top, bottom, column = top - first_row, bottom - first_row, column - first_column
        below = rows[top + 1 : bottom + 1] if top >= 0 else []
        if below and 0 <= column < len(rows[top]) and (budget := budget - len(below)) >= 0:
            for row in below:
                row[column] = rows[top][column]
    return rows


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))
