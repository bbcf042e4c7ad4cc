"""`combex replay`: what `clear` does, but through a live exchange."""

import typer

from combex.market.order import split_markets
from combex_services.cli import options
from combex_services.cli.files.loading import load
from combex_services.cli.groups import with_groups
from combex_services.cli.output.matches import show_matches
from combex_services.cli.output.terminal import progress_bar


@with_groups
def replay(
    files: options.Files,
    as_json: options.Json = False,
    exchange_share: options.ExchangeShare = "0",
    *,
    auction: options.AuctionOptions,
    source: options.SourceOptions,
) -> None:
    """Send the files' orders through a private exchange over NATS, and show the fills that come back."""
    reading, terms = load(files, source, auction, exchange_share)
    from combex_services.local import replay as private
    from combex_services.local.foreground import run_until_stopped

    markets = split_markets(reading.orders)
    with progress_bar("Replaying") as report:
        matches = run_until_stopped(private.replay(markets, terms, report), "replay")
    if matches is None:
        raise typer.Exit(1)
    show_matches(list(zip(markets, matches, strict=True)), terms, as_json)
