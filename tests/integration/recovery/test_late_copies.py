"""Copies of a request that a frozen gateway, or a client, sends after its answer has come."""

import asyncio
import json
import signal

from combex_services.gateway.keeper_client import ANSWER_SECONDS
from combex_services.runtime.names import Service
from tests.support.live import WAIT_SECONDS, call, eventually, ticker


async def ask(connection, verb, **fields):
    reply = await connection.request(f"combex.request.{verb}", json.dumps(fields).encode(), WAIT_SECONDS)
    return json.loads(reply.data)


def place(connection, name, book):
    terms = {"contract": call(book, 100), "side": "buy", "quantity": "1", "price": "1"}
    return ask(connection, "place", client_order_id=name, **terms)


async def test_a_retry_of_cancel_all_spares_later_orders_even_in_a_new_book(exchange):
    connection, old, new = await exchange.raw(), ticker(), ticker()
    await place(connection, "before", old)
    first = await ask(connection, "cancel_all", request_id="once")
    await asyncio.gather(place(connection, "after", old), place(connection, "after", new))
    assert await ask(connection, "cancel_all", request_id="once") == first
    assert (first["count"], len((await ask(connection, "orders"))["orders"])) == (1, 2)


async def test_a_gateway_that_wakes_turns_away_a_cancel_all_without_an_id(own_exchange):
    async with own_exchange(services=[Service.GATEWAY, Service.KEEPER]) as exchange:
        released = await exchange.raw()
        await place(released, "resting", "A")
        exchange.services.children["gateway-1"].send(signal.SIGSTOP)
        try:
            late = asyncio.create_task(ask(released, "cancel_all"))
            await asyncio.sleep(ANSWER_SECONDS + 0.2)
        finally:
            exchange.services.children["gateway-1"].send(signal.SIGCONT)
        assert (await late).get("code") == "unavailable"

        async def listed():
            return (await ask(released, "orders")).get("orders")

        assert len(await eventually(listed)) == 1
