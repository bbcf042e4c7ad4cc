"""A study's result as rows, and as CSV."""

import csv
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TextIO

from msgspec import Struct

from combex.market.amounts import plain

Cell = str | int | float | Decimal | None
Row = Mapping[str, Cell]


class Table(Struct, frozen=True):
    """Every row has the same keys. `name` suits a file, and `title` a heading."""

    name: str
    title: str
    rows: Sequence[Row]

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(row.keys() for row in self.rows[:1])
        writer.writerows(map(_text, row.values()) for row in self.rows)


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return "" if cell is None else plain(Decimal(cell))
