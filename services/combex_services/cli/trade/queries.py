"""Commands that only look: at a trader's orders, positions, collateral and fills, and at the market."""

import json
from collections.abc import Sequence
from typing import Annotated

import typer

from combex.client import Client
from combex.client.session import Session
from combex.market.amounts import plain
from combex.market.order import Side
from combex.protocol.codec import encode
from combex_services.cli.filters import ContractText, Expiry, Underlying
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import moment, show_collateral, show_result, show_statement
from combex_services.cli.output.terminal import Cell, show_table
from combex_services.cli.slips import warn_of_tickers


@connected
async def orders(
    client: Client, underlying: Underlying = None, expiry: Expiry = None, as_json: Json = False
) -> None:
    """List your open orders."""
    found = await client.orders(underlying, expiry)
    await warn_of_tickers(client, underlying)
    headings = ["Order", "Side", "Contract", "Quantity", "Price", "Leaves", "In force", "Client order id"]
    rows = [
        (
            *(o.order_id, o.side, o.contract.id, o.quantity, o.price, o.leaves_quantity),
            f"till {moment(o.expire_time)}" if o.expire_time else o.time_in_force,
            o.client_order_id,
        )
        for o in found
    ]
    _show_rows({"orders": found}, as_json, headings, rows, "No open orders.")


@connected
async def positions(client: Client, as_json: Json = False) -> None:
    """Show your positions and cash."""
    show_statement(await client.positions(), as_json)


@connected
async def collateral(client: Client, as_json: Json = False) -> None:
    """Show your balance, what is required of it, and what is free."""
    show_collateral(await client.collateral(), as_json)


@connected
async def margin(
    client: Client,
    side: Annotated[Side, typer.Argument(case_sensitive=False, help="Your side of the trade.")],
    contract: ContractText,
    quantity: Annotated[str, typer.Option("--quantity", metavar="Q", help="Units, with no multiplier.")],
    price: Annotated[str, typer.Option("--price", metavar="P", help="The limit, for one unit.")],
    as_json: Json = False,
) -> None:
    """Ask how much collateral an order would require, without placing it."""
    found = await client.order_margin(side, contract, quantity=quantity, price=price)
    if found.required is None:
        text = "It could lose without limit, so it would be refused."
    elif found.lacking is None:
        text = f"It would require {plain(found.required)}, but you may only reduce your risk."
    else:
        verdict = f", so you lack {plain(found.lacking)}" if found.lacking else ""
        text = f"It would require {plain(found.required)}. You have {plain(found.free)} free{verdict}."
    show_result(found, as_json, text)


@connected
async def fills(
    client: Client,
    after: Annotated[int, typer.Option(min=0, metavar="N", help="Only after this sequence number.")] = 0,
    as_json: Json = False,
) -> None:
    """List your fills so far."""
    found = await client.fills(after)
    headings = ["Sequence", "Time", "Order", "Side", "Contract", "Quantity", "Price", "Match"]
    rows = [
        (
            *(f.sequence, moment(f.time), f.order.order_id, f.order.side, f.order.contract.id),
            *(f.last_quantity, f.last_price, f.match_id),
        )
        for f in found
    ]
    _show_rows({"fills": found}, as_json, headings, rows, "No fills.")


@connected
async def markets(session: Session, as_json: Json = False) -> None:
    """List the books and expiries that have orders."""
    found = await session.markets()
    rows = [(m.book, str(m.expiry), m.open_orders, "halted" if m.halted else "open") for m in found]
    headings = ["Book", "Expiry", "Orders", "State"]
    _show_rows({"markets": found}, as_json, headings, rows, "No market has orders.")


@connected
async def price(
    session: Session,
    contract: ContractText,
    size: Annotated[str, typer.Option("--size", metavar="Q", help="The quantity to quote.")] = "1",
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Give the limits at which all of it trades.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Get the running exchange's bid and ask for any contract or package."""
    quote = await session.quote(contract, size, in_full=in_full)
    await warn_of_tickers(session, *quote.contract.underlyings)
    row = (quote.contract.id, quote.size, quote.bid, quote.ask)
    _show_rows(quote, as_json, ["Contract", "Size", "Bid", "Ask"], [row])


@connected
async def rules(session: Session, as_json: Json = False) -> None:
    """Show the rules in force, with your own limits."""
    found = await session.rules()
    rows = [(name, _rule_text(value)) for name, value in json.loads(encode(found)).items() if name != "type"]
    _show_rows(found, as_json, ["Rule", "Value"], rows)


def _rule_text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {part}" for name, part in value.items() if part is not None) or "none"
    if isinstance(value, list):
        return ", ".join(" with ".join(each) if isinstance(each, list) else each for each in value) or "none"
    return "not set" if value is None else str(value)


def _show_rows(
    message: object, as_json: bool, headings: list[str], rows: Sequence[Sequence[Cell]], if_none: str = ""
) -> None:
    if as_json or not rows:
        show_result(message, as_json, if_none)
    else:
        show_table(headings, rows)
