"""`combex admin settle` and `convert`, which can't be undone."""

from functools import partial
from typing import Annotated

import typer

from combex.client import Operator
from combex.market.amounts import plain
from combex.market.rejection import Code, Rejected, quoted
from combex.protocol.replies import Converted, Settlement
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import counted, show_message, show_result
from combex_services.cli.output.terminal import show, show_table
from combex_services.cli.slips import Yes, confirm, is_at_terminal, warn, warn_of_tickers

DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would happen, and record nothing.")]


@connected
async def settle(
    operator: Operator,
    expiry: Annotated[str, typer.Argument(metavar="DATE", help="The expiry, once it has closed.")],
    prices: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TICKER=PRICE]...", help="Final once given. With none, see what waits."),
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Record settlement prices. Every contract that then has all of its prices settles in cash."""
    given = _parse_prices(prices or [])
    await warn_of_tickers(operator, *given)
    warned: list[str] = []
    if given and not (dry_run or yes or as_json) and is_at_terminal():
        preview = await operator.settle(expiry, given, dry_run=True)
        _show_settlement(preview)
        for text in (warned := preview.warnings):
            warn(text)
        await confirm("Record these prices, for good?")
    result = await operator.settle(expiry, given, dry_run=dry_run)
    (show_message if as_json else _show_settlement)(result)
    for text in result.warnings:
        if text not in warned:
            warn(text)


@connected
async def convert(
    operator: Operator,
    ticker: Annotated[str, typer.Argument(metavar="TICKER", help="The old ticker.")],
    into: Annotated[
        str | None, typer.Argument(metavar="[BASKET]", help="What one unit became, such as '2 NEW + SPIN'.")
    ] = None,
    cash: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Cash paid for each unit.")] = None,
    first_expiry: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Earlier expiries settle as before. Default: the next to close."),
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Declare a split, merger or rename. The old ticker stops trading, and settles from the new prices."""
    await warn_of_tickers(operator, ticker)
    declare = partial(operator.convert, ticker, into, cash=cash, first_expiry=first_expiry)
    if not (dry_run or yes or as_json) and is_at_terminal():
        show(_describe(await declare(dry_run=True)))
        await confirm("Cancel its orders and record this, for good?")
    result = await declare(dry_run=dry_run)
    show_result(result, as_json, _describe(result))


def _describe(result: Converted) -> str:
    terms = f"{result.conversion}, from the expiry {result.conversion.first_expiry} on."
    if result.dry_run:
        return f"{terms} Nothing is recorded yet."
    return f"{terms} Cancelled {counted(result.cancelled, 'order')}."


def _show_settlement(result: Settlement) -> None:
    recorded = ", ".join(f"{ticker} {plain(price)}" for ticker, price in sorted(result.prices.items()))
    show(f"Prices for {result.expiry}: {recorded or 'none'}.")
    if result.payments:
        rows = [(name or "(the exchange)", amount) for name, amount in sorted(result.payments.items())]
        show_table(["Account", "Would receive"], rows)
    if result.contracts_waiting:
        waiting = counted(result.contracts_waiting, "contract")
        state = "Would still wait" if result.dry_run else "Not yet settled"
        show(f"{state}: {waiting}, for want of {', '.join(result.waiting_for)}.")
    else:
        show("Every contract would settle." if result.dry_run else "Every contract has settled.")
    if result.dry_run:
        show("Nothing is recorded yet.")


def _parse_prices(pairs: list[str]) -> dict[str, str]:
    prices: dict[str, str] = {}
    for pair in pairs:
        ticker, equals, price = pair.partition("=")
        if not equals:
            raise Rejected(Code.INVALID_VALUE, "prices", f"{quoted(pair)} is not a price such as AAPL=212.5")
        if ticker in prices:
            raise Rejected(Code.INVALID_VALUE, "prices", f"{quoted(ticker)} is given twice")
        prices[ticker] = price
    return prices
