"""Open a file within the size limit, and tell its format from its bytes rather than its name."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from combex.files.formats.delimited import delimited_sheet
from combex.files.formats.documents import json_sheets
from combex.files.formats.workbook import vet_workbook, workbook_sheets
from combex.files.notes import Notes, Progress
from combex.files.tables.glossary import Glossary
from combex.files.values.cells import Sheet
from combex.market.rejection import Code, Rejected

MAX_BYTES = 128 * 2**20  # A file is read whole, into many times its size of memory.

_ZIP, _GZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_PARQUET = (b"PAR1\x15", b"PARE\x15")
_FORMATS = "save it as CSV, JSON, xlsx or Parquet"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A header such as `[DATE], [BID]` also starts with a bracket.
_JSON = re.compile(r'(?:\s*+(?://|```)[^\n]*+\n)*+\s*+(?:\{|\[\s*+[\[\]{"0-9])')
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeDecodeError)


def open_sheets(path: Path, notes: Notes, glossary: Glossary, progress: Progress) -> Iterator[Sheet]:
    name = notes.name
    try:
        content = _unpack(_read(path, name), name)
    except _DAMAGE as error:
        raise Rejected(Code.MALFORMED, "file", f"{name}: the archive is damaged or locked") from error
    if content.startswith((_ZIP, _OLD_WORKBOOK)):
        return workbook_sheets(content, notes, progress)
    if content.startswith(_PARQUET):
        from combex.files.formats.parquet import parquet_sheet

        return iter([parquet_sheet(content, name, MAX_BYTES, progress)])
    text = _decode(content, name)
    if not text or text.isspace():
        raise Rejected(Code.MALFORMED, "file", f"{name}: the file is empty")
    if _JSON.match(text):
        return json_sheets(text, name, glossary, progress)
    return iter([delimited_sheet(text, name, glossary, progress)])


def _read(path: Path, name: str) -> bytes:
    try:
        _check_size(path.stat().st_size, name)
        with path.open("rb") as stream:
            return _bounded(stream, name)
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "file", f"{name}: can't be read ({error.strerror})") from error


def _bounded(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    """Read to the end, for pipes and gzip streams too, which don't know their size."""
    content = io.BytesIO()
    while block := stream.read(2**20):
        content.write(block)
        _check_size(content.tell(), name)
    return content.getvalue()


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        limit = f"a file may hold {MAX_BYTES // 2**20} MiB once unpacked"
        raise Rejected(Code.TOO_LARGE, "file", f"{name}: too large; {limit}, so split it by date or ticker")


def _unpack(content: bytes, name: str, nested: bool = False) -> bytes:
    """Take the file out of a gzip or zip archive. A workbook is a zip too, and stays one."""
    if content.startswith(_GZIP) and not nested:
        return _unpack(_bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), name), name, nested=True)
    if not content.startswith(_ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), name)
        if "xl/workbook.xml" in archive.namelist():
            return vet_workbook(archive, name)
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if nested or len(members) != 1:
            reason = f"{name}: this is neither an xlsx workbook nor an archive of one file"
            raise Rejected(Code.MALFORMED, "file", f"{reason}; unpack it, or {_FORMATS}")
        with archive.open(members[0]) as member:
            return _unpack(_bounded(member, name), name, nested=True)


def _decode(content: bytes, name: str) -> str:
    """Follow a byte-order mark, and otherwise take UTF-8.

    No code page is guessed. Its bytes do no harm in a column that isn't read, and are refused in one that is.
    """
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[1:8:2] == b"\0\0\0\0":
        encoding = "utf-16-le"
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        reason = f"{name}: byte {error.start} is not {encoding} text; save the file as UTF-8"
        raise Rejected(Code.MALFORMED, "file", reason) from error
    if text.count("\0", 0, 1024) > 16 or text.startswith(("%PDF", "PAR1")):
        raise Rejected(Code.MALFORMED, "file", f"{name}: this is neither text nor a workbook; {_FORMATS}")
    return text
