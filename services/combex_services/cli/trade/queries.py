"""Commands that only look: `orders`, `positions`, `fills`, `markets` and `price`."""

from typing import Annotated

import typer

from combex.client import Client
from combex.client.session import Session
from combex_services.cli.filters import ContractText, Expiry, Underlying
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import moment, show_message, show_statement
from combex_services.cli.output.terminal import show, show_table


@connected
async def orders(
    client: Client, underlying: Underlying = None, expiry: Expiry = None, as_json: Json = False
) -> None:
    """List your open orders."""
    found = await client.orders(underlying, expiry)
    if as_json:
        show_message({"orders": found})
    elif not found:
        show("No open orders.")
    else:
        show_table(
            ["Order", "Side", "Contract", "Quantity", "Price", "Leaves", "In force", "Client order id"],
            [
                (
                    *(o.order_id, o.side, o.contract.id, o.quantity, o.price, o.leaves_quantity),
                    f"till {moment(o.expire_time)}" if o.expire_time else o.time_in_force,
                    o.client_order_id,
                )
                for o in found
            ],
        )


@connected
async def positions(client: Client, as_json: Json = False) -> None:
    """Show your positions and cash."""
    show_statement(await client.positions(), as_json)


@connected
async def fills(
    client: Client,
    after: Annotated[int, typer.Option(min=0, metavar="N", help="Only after this sequence number.")] = 0,
    as_json: Json = False,
) -> None:
    """List your fills so far."""
    found = await client.fills(after)
    if as_json:
        show_message({"fills": found})
    elif not found:
        show("No fills.")
    else:
        show_table(
            ["Sequence", "Time", "Order", "Side", "Contract", "Quantity", "Price", "Match"],
            [
                (
                    *(f.sequence, moment(f.time), f.order.order_id, f.order.side, f.order.contract.id),
                    *(f.last_quantity, f.last_price, f.match_id),
                )
                for f in found
            ],
        )


@connected
async def markets(session: Session, as_json: Json = False) -> None:
    """List the books and expiries that have orders."""
    found = await session.markets()
    if as_json:
        show_message({"markets": found})
    elif not found:
        show("No market has orders.")
    else:
        show_table(
            ["Book", "Expiry", "Orders", "State"],
            [(m.book, str(m.expiry), m.open_orders, "halted" if m.halted else "open") for m in found],
        )


@connected
async def price(
    session: Session,
    contract: ContractText,
    size: Annotated[str, typer.Option("--size", metavar="Q", help="The quantity to quote.")] = "1",
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Give the limits at which all of it trades. One asset only.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Get the running exchange's bid and ask for any contract."""
    quote = await session.quote(contract, size, in_full=in_full)
    if as_json:
        show_message(quote)
    else:
        show_table(
            ["Contract", "Size", "Bid", "Ask"], [(quote.contract.id, quote.size, quote.bid, quote.ask)]
        )
