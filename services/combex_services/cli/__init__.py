"""The `combex` command."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from combex_services.cli.commands import LazyGroup

app = typer.Typer(cls=LazyGroup, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"combex {version('combex')}")
        raise typer.Exit


@app.callback()
def combex(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """An options exchange for any strike on any basket."""


def main() -> None:
    atexit.register(gc.freeze)  # Collecting numba's objects on the way out takes a third of a second.
    try:
        app()
    except Exception as error:
        from combex.market.rejection import Rejected
        from combex_services.local.failure import ProcessFailed

        if not isinstance(error, Rejected | ProcessFailed):
            raise
        print(f"combex: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, Rejected) and not error.retryable else 1)
