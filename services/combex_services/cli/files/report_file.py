"""The file that `combex clear --report` writes."""

import os
from collections.abc import Sequence
from pathlib import Path

from combex.market.basket_names import BasketNames
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms
from combex_services.cli.output.matches import AuctionOptions
from combex_services.cli.output.terminal import tell

_SUFFIXES = (".html", ".htm")


def check_destination(path: Path) -> None:
    """Before the work and not after it. The suffix keeps `--report *.csv` from overwriting orders."""
    if path.suffix.lower() not in _SUFFIXES:
        raise _refusal(path, "give a name that ends in .html")
    if not os.path.isdir(path.parent):  # noqa: PTH112  # Path.is_dir raises on a name that is too long.
        raise _refusal(path, f"there is no folder {path.parent}")


def write_report(
    path: Path, files: Sequence[Path], auctions: Sequence[AuctionOptions], terms: Terms, baskets: BasketNames
) -> None:
    from combex_services.console.report import report_page

    names = [os.fsencode(file.name).decode(errors="replace") for file in files]
    try:
        path.write_text(report_page(names, auctions, terms, baskets), "utf-8")
    except OSError as error:
        raise _refusal(path, str(error.strerror)) from None
    tell(f"wrote {path}")


def _refusal(path: Path, cause: str) -> Rejected:
    return Rejected(Code.INVALID_VALUE, "report", f"--report {path}: {cause}")
