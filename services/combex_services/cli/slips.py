"""Guards against slips of the hand. Warnings go to standard error, and change no exit status."""

import asyncio
import sys
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from typing import Annotated

import typer

from combex.book.names import BASKETS
from combex.client import Operator
from combex.client.session import Session
from combex.market.rejection import Rejected, quoted
from combex_services.cli.output.terminal import tell

_LOOKUP_SECONDS = 2.0  # An exchange that is older, or in trouble, costs a command no more than this.

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first, even at a terminal.")]


async def warn_of_tickers(session: Session, *tickers: str | None) -> None:
    if names := [ticker for ticker in tickers if ticker is not None and ticker != BASKETS]:
        await _warn("the exchange has never seen the ticker", session.unknown_tickers(names))


async def warn_of_account(operator: Operator, account: str | None, *, only_if_near: bool = False) -> None:
    if account:
        await _warn(
            "the exchange has never had an order or a deposit from",
            operator.unknown_accounts([account]),
            only_if_near,
        )


async def _warn(
    complaint: str, lookup: Awaitable[Mapping[str, str | None]], only_if_near: bool = False
) -> None:
    with suppress(Rejected, TimeoutError):
        for name, nearest in (await asyncio.wait_for(lookup, _LOOKUP_SECONDS)).items():
            if nearest or not only_if_near:
                warn(f"{complaint} {quoted(name)}" + (f"; did you mean {nearest}?" if nearest else ""))


def warn(text: str) -> None:
    tell(f"combex: warning: {text}")


def is_at_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stdout))


async def confirm(question: str) -> None:
    """The loop runs on meanwhile, so that the connection stays up and Ctrl-C is heard."""
    print(f"{question} [y/N] ", end="", flush=True)
    loop, typed = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sys.stdin, typed.set)
    try:
        await typed.wait()
    finally:
        loop.remove_reader(sys.stdin)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise typer.Abort
