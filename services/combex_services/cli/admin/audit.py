"""`combex audit`: checking an exchange's journal, or one exported auction."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from combex.market.amounts import plain
from combex.market.rejection import Code, Rejected, quoted
from combex_services.cli.admin.storage import StoreOptions
from combex_services.cli.groups import with_groups
from combex_services.cli.output.export import export_text
from combex_services.cli.output.messages import counted
from combex_services.cli.output.terminal import show, show_json, tell
from combex_services.runtime import names

if TYPE_CHECKING:
    from combex.audit.journal import Audit
    from combex.audit.summary import Summary

_MAX_FILE_BYTES = 256 * 1024 * 1024  # The file is a stranger's, and is read into memory.


@with_groups
def audit(
    storage: StoreOptions,
    *,
    export: Annotated[
        str | None, typer.Option(metavar="MATCH_ID", help="Print this auction, with no account names.")
    ] = None,
    verify: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check an exported auction, with no exchange.")
    ] = None,
    effort: Annotated[
        int,
        typer.Option(min=1, max=10**6, help="With --verify: times the usual work, if it has no certificate."),
    ] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Replay the journal and check every match again. Exit status 1 if anything is wrong."""
    from combex.audit.discrepancy import Discrepancy

    if export is not None and verify is not None:
        raise Rejected(Code.AMBIGUOUS, "export", "give --export or --verify, not both")
    if effort > 1 and verify is None:
        raise Rejected(
            Code.INVALID_VALUE, "effort", "--effort is for one auction; --export it, then --verify it"
        )
    try:
        if verify is not None:
            _verify_file(verify, effort, as_json)
            return
        from combex_services.ops.inspection import inspect

        done = storage.use(lambda store: inspect(store, export), names.AUDITOR)
        summary = done.finish()
    except Discrepancy as discrepancy:
        tell(f"combex: audit failed: {discrepancy}")
        if as_json:
            show_json({"passed": False, "discrepancy": str(discrepancy)})
        raise typer.Exit(1) from None
    if export is not None:
        _print_auction(done, export)
    elif as_json:
        show_json({"passed": True, **msgspec.structs.asdict(summary)})
    else:
        _print_summary(summary)


def _print_auction(done: "Audit", match_id: str) -> None:
    if done.exported is None:
        raise Rejected(Code.INVALID_VALUE, "export", f"the journal has no match {quoted(match_id)}")
    print(export_text(done.exported).decode())


def _print_summary(summary: "Summary") -> None:
    show(f"Audit passed: {summary.events:,} events in {counted(summary.books, 'book')}.")
    show(f"State hashes that agree: {summary.state_hashes:,}")
    show(f"Fills that agree with the feed: {summary.fills_compared:,}")
    show(f"Matches checked: {summary.matches:,}")
    show(f"  worst case proved again: {summary.worst_case_proved:,}")
    if summary.not_proved:
        show(f"  worst case only searched: {', '.join(summary.not_proved)}")
    show(f"  shown to be the best: {summary.shown_best:,}")
    if summary.largest_gap_match:
        show(f"  largest gap to the best: {plain(summary.largest_gap)}, in {summary.largest_gap_match}")
    if summary.gap_unknown:
        show(f"  gap to the best unknown, with no scenarios recorded: {summary.gap_unknown:,}")
    if summary.market_trimmed:
        show(f"  without their market, which was trimmed: {summary.market_trimmed:,}")
    if summary.matches_in_delivery or summary.fills_not_relayed:
        matches, fills = summary.matches_in_delivery, summary.fills_not_relayed
        show(f"Still on their way: {matches:,} matches to their books, {fills:,} fills to the feed.")
    if summary.transfers:
        show(f"Deposits and withdrawals: {summary.transfers:,}. No collateral is pledged twice.")
    if summary.short_of_collateral:
        show(f"Short of collateral: {', '.join(summary.short_of_collateral)}.")
    for conversion in summary.conversions:
        show(f"Converted: {conversion}.")
    for book, sequence in summary.started_from_snapshot.items():
        show(f"{book} is trimmed, so its snapshot of event {sequence:,} was taken on trust.")


def _verify_file(path: Path, effort: int, as_json: bool) -> None:
    from combex.audit.auction import FORMAT, AuctionRecord, verify
    from combex.protocol.codec import decode_untrusted

    try:
        with path.open("rb") as file:
            text = file.read(_MAX_FILE_BYTES + 1)
        if len(text) > _MAX_FILE_BYTES:
            raise Rejected(Code.TOO_LARGE, None, f"an auction may have at most {_MAX_FILE_BYTES:,} bytes")
        record: AuctionRecord = decode_untrusted(text, AuctionRecord)
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "verify", f"{path}: {error.strerror}") from None
    except Rejected as error:
        raise Rejected(error.code, error.field, f"{path}: {error}") from None
    if record.format != FORMAT:
        raise Rejected(Code.MALFORMED, "format", f"{path} is in format {record.format}; upgrade combex")
    verdict = verify(record, effort)
    if as_json:
        show_json({"passed": True, "match_id": record.match_id, **msgspec.structs.asdict(verdict)})
        return
    show(f"Match {quoted(record.match_id)} keeps every limit and priority, and its cash covers its offset.")
    how = ", by its certificate" if record.match.certified else ""
    show(f"Its worst case was {'proved again' if verdict.worst_case_proved else 'only searched'}{how}.")
    if verdict.gap is None:
        show("The file lacks the orders that did not trade, so it can't show that this was the best match.")
    elif verdict.gap_unknown:
        show("It records no scenarios to bound the surplus with, so its gap to the best match is unknown.")
    else:
        show(
            f"No match had a surplus more than {plain(verdict.gap)} above its {plain(record.match.surplus)}."
        )
