"""`combex replay`: what `clear` does, but through a live exchange."""

import typer

from combex.market.order import split_markets
from combex.market.terms import OffsetRule
from combex_services.cli import options
from combex_services.cli.loading import load
from combex_services.cli.matches import show_matches
from combex_services.cli.terminal import progress_bar


def replay(
    files: options.Files,
    as_json: options.Json = False,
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
    """Send the files' orders through a private exchange over NATS, and show the fills that come back."""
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
    from combex_services.local import replay as private
    from combex_services.local.foreground import run_until_stopped

    markets = split_markets(reading.orders)
    with progress_bar("Replaying") as report:
        matches = run_until_stopped(private.replay(markets, terms, report), "replay")
    if matches is None:
        raise typer.Exit(1)
    show_matches(list(zip(markets, matches, strict=True)), terms, as_json)
