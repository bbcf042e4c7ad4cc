"""Tables and JSON on standard output; notes and progress on standard error."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from combex.market.amounts import plain

Cell = str | int | Decimal | None

_WIDEST_ALIGNED = 60  # One long basket must not widen every row.


def tell(note: str) -> None:
    print(_harmless(note), file=sys.stderr)


def show(line: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(_harmless(line).encode(encoding, "backslashreplace").decode(encoding))


def flush() -> None:
    """Whoever reads a running command through a pipe is waiting too."""
    sys.stdout.flush()


def show_json(document: object) -> None:
    """Amounts become strings, which every language can read without rounding."""
    print(
        json.dumps(document, default=lambda value: plain(value) if isinstance(value, Decimal) else str(value))
    )


def show_table(headings: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    """Text to the left and figures to the right. Rich's tables would cut long cells, and crawl on a chain."""
    columns = []
    for heading, *cells in zip(headings, *rows, strict=True):
        texts = [_text(cell) for cell in (heading, *cells)]
        width = min(max(map(len, texts)), _WIDEST_ALIGNED)
        align = str.ljust if any(isinstance(cell, str) for cell in cells) else str.rjust
        columns.append([align(text, width) for text in texts])
    for line in zip(*columns, strict=True):
        show("  ".join(line).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Only a terminal shows it, and it leaves no trace."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def _text(cell: Cell) -> str:
    if cell is None:
        return "-"
    return plain(cell) if isinstance(cell, Decimal) else _harmless(str(cell))


def _harmless(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
