"""Parquet. Importing pyarrow takes longer than reading most files, so this module is loaded on need."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import pyarrow as pa
from pyarrow.parquet import ParquetFile

from combex.files.formats.workbook import MAX_CELLS
from combex.files.notes import Progress
from combex.files.values.cells import Format, Sheet, TypedCell, check_rows
from combex.market.rejection import Code, Rejected, quoted

_BATCH_ROWS = 8192  # It bounds the cells that are Python objects at one time.


def parquet_sheet(content: bytes, name: str, max_bytes: int, progress: Progress) -> Sheet:
    return Sheet(Format.PARQUET, f"{name}, row", _rows(content, name, max_bytes, progress))


def _rows(
    content: bytes, name: str, max_bytes: int, progress: Progress
) -> Iterator[tuple[int, Sequence[object]]]:
    try:
        file = ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_rows(about.num_rows, name)
        size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        if size > max_bytes or about.num_rows * about.num_columns > MAX_CELLS:
            limit = f"{max_bytes // 2**20} MiB once unpacked, and {MAX_CELLS:,} cells"
            raise Rejected(Code.TOO_LARGE, "file", f"{name}: too large; a file may hold {limit}")
        yield 0, _flat(file.schema_arrow.empty_table()).column_names
        batches = file.iter_batches(_BATCH_ROWS, use_threads=False)
        tables = (_flat(pa.Table.from_batches([batch])) for batch in batches)
        rows = chain.from_iterable(zip(*map(_cells, table.columns), strict=True) for table in tables)
        yield from progress.track(enumerate(rows, 1), about.num_rows)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        reason = f"{name}: the Parquet file is damaged or locked: {quoted(error)}"
        raise Rejected(Code.MALFORMED, "file", reason) from error


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _cells(column: Any) -> list[object]:
    """Arrow writes the shortest digits that give a number back, so a 32-bit 12.1 stays 12.1."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return [None] * len(column)
    if pa.types.is_timestamp(kind):  # Python's times hold no nanoseconds.
        return list(column.cast(pa.timestamp("us", kind.tz), safe=False).to_pylist())
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return [cell and cell.decode(errors="surrogateescape") for cell in column.to_pylist()]
    if pa.types.is_float64(kind):
        return list(column.to_pylist())
    texts = column.cast(pa.string()).to_pylist()
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return [text and TypedCell(text) for text in texts]
    return list(texts)
