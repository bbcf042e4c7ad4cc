"""`combex clear`: one auction in every market of some files, in this process."""

from pathlib import Path
from typing import Annotated

import typer

from combex.market.order import split_markets
from combex.market.terms import OffsetRule
from combex_services.cli import options
from combex_services.cli.loading import load
from combex_services.cli.matches import show_matches
from combex_services.cli.report_file import check_destination, write_report
from combex_services.cli.terminal import progress_bar


def clear(
    files: options.Files,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a web page with a picture of each match.")
    ] = None,
    offset: options.Offset = OffsetRule.FREE,
    rate: options.Rate = "0",
    as_of: options.AsOf = None,
    lot: options.Lot = "0.000001",
    exchange_share: options.ExchangeShare = "0",
    deadline: options.Deadline = 60,
    underlying: options.Underlying = None,
    expiry: options.Expiry = None,
    date_order: options.Dates = None,
    decimal: options.Decimals = None,
    strike_divisor: options.StrikeDivisor = None,
) -> None:
    """Clear every market in the files once, and show the fills."""
    if report is not None:
        check_destination(report)
    reading, terms = load(
        files,
        offset=offset,
        rate=rate,
        as_of=as_of,
        lot=lot,
        exchange_share=exchange_share,
        deadline=deadline,
        underlying=underlying,
        expiry=expiry,
        date_order=date_order,
        decimal=decimal,
        strike_divisor=strike_divisor,
    )
    from combex.clearing import Clearer  # Every service starts through this package, and few need a solver.

    markets = split_markets(reading.orders)
    clearer, auctions = Clearer(), []
    with progress_bar("Clearing") as advance:
        clearer.warm_up(combo=any(len(market.underlyings) > 1 for market in markets))
        for market in markets:
            auctions.append((market, clearer.clear(market, terms)))
            advance(len(auctions) / len(markets))
    show_matches(auctions, terms, as_json)
    if report is not None:
        write_report(report, files, auctions, terms)
