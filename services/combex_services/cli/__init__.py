"""The `combex` command."""

import atexit
import gc
import sys

import typer

from combex.market.rejection import Rejected
from combex_services.cli.admin import storage
from combex_services.cli.admin.admin import admin
from combex_services.cli.admin.audit import audit
from combex_services.cli.admin.job import job
from combex_services.cli.admin.secrets import secrets
from combex_services.cli.admin.status import status
from combex_services.cli.files.clear import clear
from combex_services.cli.files.quote import quote
from combex_services.cli.files.replay import replay
from combex_services.cli.files.study import study
from combex_services.cli.run.demo import demo
from combex_services.cli.run.serve import serve
from combex_services.cli.run.up import up
from combex_services.cli.trade import queries, trading
from combex_services.cli.trade.watch import watch
from combex_services.local.child import ProcessFailed

app = typer.Typer(
    help="An options exchange for any strike on any basket.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_TRADING, _FILES, _RUNNING = "Trade", "Work on files", "Run an exchange"

for command in (demo, up, serve, status, audit):
    app.command(rich_help_panel=_RUNNING)(command)
for command in (
    trading.order,
    trading.replace,
    trading.cancel,
    trading.protect,
    trading.mass_quote,
    queries.orders,
    queries.positions,
    queries.fills,
    queries.markets,
    queries.price,
    queries.rules,
):
    app.command(rich_help_panel=_TRADING)(command)
for command in (clear, quote, replay):
    app.command(rich_help_panel=_FILES)(command)
app.add_typer(admin, name="admin", rich_help_panel=_RUNNING)
app.add_typer(watch, name="watch", rich_help_panel=_TRADING)
app.add_typer(study, name="study", rich_help_panel=_FILES)
for command in (secrets, storage.backup, storage.restore, storage.trim, job):
    admin.command()(command)


def main() -> None:
    atexit.register(gc.freeze)  # Collecting numba's objects on the way out takes a third of a second.
    try:
        app()
    except Rejected as rejection:
        print(f"combex: {rejection}", file=sys.stderr)
        sys.exit(1 if rejection.retryable else 2)
    except ProcessFailed as failure:
        print(f"combex: {failure}", file=sys.stderr)
        sys.exit(1)
