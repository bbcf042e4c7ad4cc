"""The `combex` command."""

import sys

import typer

from combex.market.rejection import Rejected
from combex_services.cli.accounts import accounts
from combex_services.cli.clear import clear
from combex_services.cli.demo import demo
from combex_services.cli.quote import quote
from combex_services.cli.replay import replay
from combex_services.cli.serve import serve
from combex_services.cli.up import up
from combex_services.local.child import ProcessFailed

app = typer.Typer(
    help="An options exchange for any strike on any basket.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (clear, quote, replay, demo, up, serve):
    app.command()(command)

admin = typer.Typer(help="Run the market: accounts, halts, auctions and settlement.", no_args_is_help=True)
admin.add_typer(accounts, name="account")
app.add_typer(admin, name="admin")


def main() -> None:
    try:
        app()
    except Rejected as rejection:
        print(f"combex: {rejection}", file=sys.stderr)
        sys.exit(1 if rejection.retryable else 2)
    except ProcessFailed as failure:
        print(f"combex: {failure}", file=sys.stderr)
        sys.exit(1)
