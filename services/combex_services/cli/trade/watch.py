"""`combex watch`: following a feed."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Annotated, TypeVar

import typer

from combex.client import Client, Downstream
from combex.client.session import Session
from combex_services.cli.filters import Expiry
from combex_services.cli.login import connected
from combex_services.cli.output import messages
from combex_services.cli.output.terminal import flush
from combex_services.cli.slips import warn_of_tickers

T = TypeVar("T")

After = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Start after this sequence number. 0 is the beginning.")
]
Count = Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many messages.")]
AnyBook = Annotated[str | None, typer.Argument(help="A ticker, a basket's name, or baskets. Default: all.")]
JsonLines = Annotated[bool, typer.Option("--json", help="Print each message as one line of JSON.")]

watch = typer.Typer(
    help="Follow reports, quotes, depth, the tape or all fills, until Ctrl-C.", no_args_is_help=True
)


@watch.command()
@connected
async def reports(
    client: Client, after: After = None, count: Count = None, as_json: JsonLines = False
) -> None:
    """What happens to your orders, from now on."""
    await _relay(client.reports(after), messages.show_report, count, as_json)


@watch.command()
@connected
async def quotes(
    session: Session,
    book: AnyBook = None,
    expiry: Expiry = None,
    count: Count = None,
    as_json: JsonLines = False,
) -> None:
    """Each market's latest quotes, then its updates."""
    await warn_of_tickers(session, book)
    await _relay(session.quotes(book, expiry), messages.show_market_quotes, count, as_json)


@watch.command()
@connected
async def depth(
    session: Session,
    book: AnyBook = None,
    expiry: Expiry = None,
    count: Count = None,
    as_json: JsonLines = False,
) -> None:
    """Sizes by price in each series and package, last trades and volume, then their updates."""
    await warn_of_tickers(session, book)
    await _relay(session.depth(book, expiry), messages.show_depth, count, as_json)


@watch.command()
@connected
async def tape(
    session: Session, after: After = None, count: Count = None, as_json: JsonLines = False
) -> None:
    """Every match, without accounts, from now on."""
    await _relay(session.tape(after), messages.show_trade, count, as_json)


@watch.command()
@connected
async def fills(
    downstream: Downstream, after: After = None, count: Count = None, as_json: JsonLines = False
) -> None:
    """Every account's fills, from the beginning. For downstream and operator accounts."""
    await _relay(downstream.fills(after or 0), messages.show_execution, count, as_json)


async def _relay(
    feed: AsyncGenerator[T], describe: Callable[[T], None], count: int | None, as_json: bool
) -> None:
    shown = 0
    async with aclosing(feed):
        async for message in feed:
            (messages.show_message if as_json else describe)(message)
            flush()
            shown += 1
            if shown == count:
                return
