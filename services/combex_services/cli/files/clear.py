"""`combex clear`: one auction in every market of some files, in this process."""

from pathlib import Path
from typing import Annotated

import typer

from combex.market.order import split_markets
from combex.market.terms import DEFAULT_LOT
from combex_services.cli import options
from combex_services.cli.files.export_folder import make_folder, write_exports
from combex_services.cli.files.loading import basket_names, load
from combex_services.cli.files.report_file import check_destination, write_report
from combex_services.cli.groups import with_groups
from combex_services.cli.output.matches import show_matches
from combex_services.cli.output.terminal import progress_bar


@with_groups
def clear(
    files: options.Files,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a web page with a picture of each match.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each match, for `combex audit --verify`.")
    ] = None,
    exchange_share: options.ExchangeShare = "0",
    *,
    auction: options.AuctionOptions,
    source: options.SourceOptions,
) -> None:
    """Clear every market in the files once, and show the fills."""
    if report is not None:
        check_destination(report)
    reading, terms = load(files, source, auction, exchange_share)
    if export is not None:
        make_folder(export)
    from combex.clearing import Clearer  # Every service starts through this package, and few need a solver.

    markets = split_markets(reading.orders)
    clearer, auctions = Clearer(), []
    with progress_bar("Clearing") as advance:
        if (combo := any(len(market.underlyings) > 1 for market in markets)) or terms.lot > DEFAULT_LOT:
            clearer.warm_up(combo)  # It takes half a second, and one asset in fine lots seldom needs it.
        for market in markets:
            auctions.append((market, clearer.clear(market, terms)))
            advance(len(auctions) / len(markets))
    show_matches(auctions, terms, as_json)
    if export is not None:
        write_exports(export, auctions, terms)
    if report is not None:
        write_report(report, files, auctions, terms, basket_names(source))
