"""A trader's commands that change orders: `order`, `replace`, `cancel`, `protect` and `mass-quote`."""

import re
from contextlib import aclosing, suppress
from datetime import datetime
from typing import Annotated

import typer

from combex.book.answers import Accepted, Cancelled, CancelledAll
from combex.book.state.order import TimeInForce
from combex.client import Client
from combex.market.amounts import plain
from combex.market.order import Side
from combex.market.rejection import Code, Rejected, quoted
from combex.protocol.requests import TwoSidedQuote
from combex_services.cli.filters import ContractText, Expiry, Underlying, require_some_filter
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import (
    counted,
    describe_order,
    show_message,
    show_report,
    show_result,
)
from combex_services.cli.output.terminal import flush
from combex_services.cli.slips import warn_of_tickers

_QUOTE = re.compile(r"([CPcp])([^=,()]+)=([^/]*)/([^/]*)")

ClientOrderId = Annotated[
    str | None,
    typer.Option("--id", metavar="ID", help="Your own id, which makes the command safe to repeat."),
]


@connected
async def order(
    client: Client,
    side: Annotated[Side, typer.Argument(case_sensitive=False, help="Your side of the trade.")],
    contract: ContractText,
    quantity: Annotated[str, typer.Option("--quantity", metavar="Q", help="Units, with no multiplier.")],
    price: Annotated[
        str,
        typer.Option(
            "--price", metavar="P", help="The limit, for one unit. A package's is net, and may be negative."
        ),
    ],
    time_in_force: Annotated[
        TimeInForce | None,
        typer.Option(
            case_sensitive=False,
            help="Till cancelled (the default), till a time, one auction, or all or none in one.",
        ),
    ] = None,
    expire_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="Good till then, such as 2030-06-20T16:00Z.")
    ] = None,
    post_only: Annotated[
        bool, typer.Option("--post-only", help="Cancel it if it would trade in its first auction.")
    ] = False,
    client_order_id: ClientOrderId = None,
    wait: Annotated[bool, typer.Option("--wait", help="Show the order's reports until it closes.")] = False,
    cancel_on_disconnect: Annotated[
        bool, typer.Option("--cancel-on-disconnect", help="Wait, and lose the order if this command ends.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Place a limit order, in one contract or in a package of several."""
    accepted = await client.place(
        side,
        contract,
        quantity=quantity,
        price=price,
        time_in_force=time_in_force,
        expire_time=None if expire_time is None else _parse_time(expire_time),
        cancel_on_disconnect=cancel_on_disconnect,
        post_only=post_only,
        client_order_id=client_order_id,
    )
    _show_accepted("Accepted", accepted, as_json)
    if wait or cancel_on_disconnect:
        # A command repeated with its id may be about an order that closed before this connection.
        await _show_until_closed(client, accepted.order_id, None if client_order_id is None else 0, as_json)


@connected
async def replace(
    client: Client,
    order_id: Annotated[str, typer.Argument(help="Such as AAPL-17.")],
    quantity: Annotated[
        str | None, typer.Option("--quantity", metavar="Q", help="The new total, fills included.")
    ] = None,
    price: Annotated[str | None, typer.Option("--price", metavar="P", help="The new limit.")] = None,
    client_order_id: ClientOrderId = None,
    as_json: Json = False,
) -> None:
    """Change an open order's quantity or price. It keeps its priority only if it shrinks."""
    if quantity is None and price is None:
        raise Rejected(Code.MISSING_FIELD, "price", "give a new --quantity, --price, or both")
    if quantity is None or price is None:
        old = next((o for o in await client.orders() if o.order_id == order_id), None)
        if old is None:
            raise Rejected(Code.UNKNOWN_ORDER, "order_id", f"you have no open order {quoted(order_id)}")
        quantity = plain(old.quantity) if quantity is None else quantity
        price = plain(old.price) if price is None else price
    accepted = await client.replace(order_id, quantity=quantity, price=price, client_order_id=client_order_id)
    _show_accepted("Replaced", accepted, as_json)


@connected
async def cancel(
    client: Client,
    order_id: Annotated[str | None, typer.Argument(help="Such as AAPL-17.")] = None,
    client_order_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Or the id that you gave the order.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Or all of your open orders.")] = False,
    underlying: Underlying = None,
    expiry: Expiry = None,
    as_json: Json = False,
) -> None:
    """Cancel one order, or all that fit the filters."""
    if order_id is None and client_order_id is None:
        require_some_filter(everything, underlying, expiry, others="an order id, --id")
        show_cancelled(await client.cancel_all(underlying, expiry), as_json)
        await warn_of_tickers(client, underlying)
    elif everything or underlying is not None or expiry is not None:
        raise Rejected(Code.AMBIGUOUS, "order_id", "name one order, or give --all or filters, not both")
    else:
        state = await client.cancel(order_id, client_order_id=client_order_id)
        show_result(Cancelled(state), as_json, describe_order(state))


@connected
async def protect(
    client: Client,
    underlying: Annotated[str, typer.Argument(help="One asset, such as AAPL.")],
    quantity: Annotated[
        str | None, typer.Option("--quantity", metavar="Q", help="The most in any window, or 0 for no limit.")
    ] = None,
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0.001, max=3600, help="1 if left out.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Or forget what has traded, so that you can quote again.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Limit how much of your quotes and resting orders can trade before they are pulled."""
    if reset and (quantity is not None or window is not None):
        raise Rejected(
            Code.AMBIGUOUS, "quantity", "--reset keeps the quantity and window; give one or the other"
        )
    await warn_of_tickers(client, underlying)
    if reset:
        done = await client.reset_protection(underlying)
    elif quantity is None:
        raise Rejected(Code.MISSING_FIELD, "quantity", "give a --quantity, or --reset")
    else:
        done = await client.protect(underlying, quantity=quantity, window_seconds=window or 1.0)
    limit = f"at most {plain(done.quantity)} in {done.window_seconds:g} s" if done.quantity else "off"
    show_result(done, as_json, f"Protection in {done.underlying}: {limit}.")


@connected
async def mass_quote(
    client: Client,
    underlying: Annotated[str, typer.Argument(help="A ticker, or a basket such as '2 AAPL - MSFT'.")],
    expiry: Annotated[str, typer.Argument(help="Such as 2030-06-21.")],
    quotes: Annotated[
        list[str] | None,
        typer.Argument(help="Call or put, strike, bid and ask: C200=9.8/10.2. P150=/0.4 has no bid."),
    ] = None,
    size: Annotated[str, typer.Option("--size", metavar="Q", help="Of each bid and ask.")] = "1",
    pull: Annotated[bool, typer.Option("--pull", help="Quote nothing in this market.")] = False,
    post_only: Annotated[
        bool, typer.Option("--post-only", help="Pull any that would trade in its first auction.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Set all your quotes on one underlying and expiry. Those that you leave out are pulled."""
    if pull == bool(quotes):
        code = Code.AMBIGUOUS if pull else Code.MISSING_FIELD
        raise Rejected(code, "quotes", "give either quotes, such as C200=9.8/10.2, or --pull")
    parsed = [_parse_quote(text, underlying, expiry, size) for text in quotes or ()]
    done = await client.mass_quote(underlying, expiry, parsed, post_only=post_only)
    show_result(done, as_json, f"You have {counted(done.count, 'quote')} in this market.")


def show_cancelled(count: int, as_json: bool) -> None:
    show_result(CancelledAll(count), as_json, f"Cancelled {counted(count, 'order')}.")


def _show_accepted(verb: str, accepted: Accepted, as_json: bool) -> None:
    show_result(
        accepted, as_json, f"{verb} {accepted.order_id}, with the client order id {accepted.client_order_id}."
    )
    flush()


async def _show_until_closed(client: Client, order_id: str, after: int | None, as_json: bool) -> None:
    async with aclosing(client.reports(after)) as reports:
        async for report in reports:
            if report.order.order_id == order_id:
                (show_message if as_json else show_report)(report)
                flush()
                if not report.order.leaves_quantity:
                    return


def _parse_quote(text: str, underlying: str, expiry: str, size: str) -> TwoSidedQuote:
    if (parts := _QUOTE.fullmatch(text)) is None:
        raise Rejected(Code.INVALID_VALUE, "quotes", f"{quoted(text)} is not a quote such as C200=9.8/10.2")
    kind, strike, bid, ask = parts.groups()
    contract = f"{kind}({underlying}, {strike}, {expiry})"
    return TwoSidedQuote.of(contract, bid=bid or None, ask=ask or None, size=size)


def _parse_time(text: str) -> datetime:
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text)).tzinfo is not None:
            return time
    reason = f"--expire-time {quoted(text)} is not a time with its zone, such as 2030-06-20T16:00Z"
    raise Rejected(Code.INVALID_VALUE, "expire_time", reason)
