"""`combex admin`: an operator's commands."""

from typing import Annotated

import typer

from combex.book.answers import BookStatus
from combex.client import Operator
from combex_services.cli.admin import storage
from combex_services.cli.admin.accounts import accounts
from combex_services.cli.admin.collateral import collateral, deposit, withdraw
from combex_services.cli.admin.job import job
from combex_services.cli.admin.secrets import secrets
from combex_services.cli.admin.settlement import convert, settle
from combex_services.cli.filters import Book, Expiry, Underlying, require_some_filter
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import (
    counted,
    show_auctions,
    show_message,
    show_result,
    show_statement,
)
from combex_services.cli.output.terminal import show, tell
from combex_services.cli.slips import warn_of_account, warn_of_tickers
from combex_services.cli.trade.trading import show_cancelled

admin = typer.Typer(
    help="Run the market: accounts, collateral, halts, auctions and settlement.", no_args_is_help=True
)
admin.add_typer(accounts, name="account")


@admin.command()
@connected
async def halt(operator: Operator, book: Book, as_json: Json = False) -> None:
    """Stop trading in a book. Its orders stay, and can be cancelled."""
    _show_state(await operator.halt(book), as_json)
    await warn_of_tickers(operator, book)  # Afterwards, since a halt can't wait.


@admin.command()
@connected
async def resume(operator: Operator, book: Book, as_json: Json = False) -> None:
    """Let a halted book trade again."""
    await warn_of_tickers(operator, book)
    _show_state(await operator.resume(book), as_json)


@admin.command()
@connected
async def auction(operator: Operator, book: Book, expiry: Expiry = None, as_json: Json = False) -> None:
    """Clear a book's markets now."""
    await warn_of_tickers(operator, book)
    called = await operator.auction(book, expiry)
    if as_json:
        show_message(called)
    elif called.results:
        show_auctions(called.results)
    elif not called.failures:
        show("No orders, so no auction.")
    for failure in called.failures:
        tell(f"no result for {failure}")
    if called.failures:
        raise typer.Exit(1)


@admin.command()
@connected
async def cancel(
    operator: Operator,
    trader: Annotated[str | None, typer.Option(metavar="NAME", help="Only this account's orders.")] = None,
    underlying: Underlying = None,
    expiry: Expiry = None,
    everything: Annotated[bool, typer.Option("--all", help="Every order of every account.")] = False,
    as_json: Json = False,
) -> None:
    """Cancel traders' orders: all that fit the filters."""
    require_some_filter(everything, trader, underlying, expiry, others="--trader")
    show_cancelled(await operator.cancel_all(trader, underlying, expiry), as_json)
    await warn_of_account(operator, trader)
    await warn_of_tickers(operator, underlying)


@admin.command()
@connected
async def statement(
    operator: Operator,
    trader: Annotated[str | None, typer.Argument(help="An account. Default: the exchange's own.")] = None,
    as_json: Json = False,
) -> None:
    """Show any account's positions and cash."""
    show_statement(await operator.statement(trader), as_json)
    await warn_of_account(operator, trader)


for command in (
    deposit,
    withdraw,
    collateral,
    settle,
    convert,
    secrets,
    storage.backup,
    storage.restore,
    storage.trim,
    job,
):
    admin.command()(command)


def _show_state(status: BookStatus, as_json: bool) -> None:
    state = "halted" if status.halted else "trading"
    orders = counted(status.open_orders, "open order")
    show_result(status, as_json, f"{status.book} is {state}, with {orders}.")
