"""The files that `combex clear --export` writes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from combex.market.match import Match
from combex.market.order import Market
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms
from combex_services.cli.output.export import export_text
from combex_services.cli.output.terminal import tell


def make_folder(folder: Path) -> None:
    """Before the work, so that a long run is not lost to a bad path."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_exports(folder: Path, auctions: Sequence[tuple[Market, Match]], terms: Terms) -> None:
    """Each is named by its market's place in the output, since a ticker need not suit a file system."""
    from combex.audit.auction import FORMAT, AuctionRecord

    now, count = datetime.now(UTC), 0
    for number, (market, match) in enumerate(auctions, 1):
        if match.fills:
            orders = tuple(replace(order, account="") for order in market.orders)
            record = AuctionRecord(FORMAT, f"match-{number}", now, terms, orders, False, match)
            with _writing(folder):
                (folder / f"{record.match_id}.json").write_bytes(export_text(record) + b"\n")
            count += 1
    tell(f"wrote {count:,} {'match' if count == 1 else 'matches'} to {folder}")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = f"--export {folder}: can't write {error.filename or folder}: {error.strerror}"
        raise Rejected(Code.INVALID_VALUE, "export", reason) from None
