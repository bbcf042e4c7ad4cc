"""Requests that are too large, too odd or too many, sent to the test's own server."""

import asyncio
import json
from collections import Counter
from types import SimpleNamespace

import pytest

from combex.book.rules import AccountLimits, Rules
from combex.market.rejection import Code, Rejected
from combex_services.gateway.router import MAX_OPENED, BookRouter
from combex_services.gateway.server import RequestServer, Route, account_limiter
from tests.support.live import call, eventually, ticker

ORDER = {
    "client_order_id": "a",
    "contract": call("LIMITS", 100),
    "side": "buy",
    "quantity": "1",
    "price": "5",
}
FLOOD = 20_000


def order(**changes):
    return json.dumps(ORDER | changes).encode()


HOSTILE = {
    "oversized": ("place", order(contract="A" * 900_000), "too_large"),
    "nested": ("batch", b'{"items": [' + b"[" * 200_000 + b"]" * 200_000 + b"]}", "malformed"),
    "not UTF-8": ("place", order(contract="?").replace(b"?", b"\xff\xfe"), "malformed"),
    "huge exponent": ("place", order(quantity="9e999999999999999999"), "too_many_digits"),
    "tiny exponent": ("place", order(contract=call("A", "1e-999999999")), "too_many_digits"),
    "endless digits": ("place", order(price="9" * 400_000), "too_many_digits"),
    "endless integer": ("reports", b'{"after": ' + b"9" * 400_000 + b"}", "invalid_value"),
    "endless batch": ("batch", b'{"items": [' + b"0," * 2000 + b"0]}", "too_large"),
}


async def ask(connection, verb, payload=b"", **options):
    return json.loads(
        (await connection.request(f"combex.request.{verb}", payload, timeout=10, **options)).data
    )


async def test_outlandish_requests_are_refused_and_stop_nothing(exchange):
    connection, gateway = await exchange.raw(), exchange.services.children["gateway-1"].pid
    replies = {name: await ask(connection, verb, payload) for name, (verb, payload, _) in HOSTILE.items()}
    # Python 3.14 reads past the nesting, and the batch's one item is then refused.
    codes = {name: reply.get("results", [reply])[0]["code"] for name, reply in replies.items()}

    assert codes == {name: code for name, (_, _, code) in HOSTILE.items()}
    assert await (await exchange.trader()).place("buy", call(ticker(), 100), quantity=1, price=1)
    assert exchange.services.children["gateway-1"].pid == gateway


async def test_headers_are_ignored_and_never_echoed(exchange):
    connection, inbox = await exchange.raw(), "answers"
    replies = await connection.subscribe(inbox)
    blocks = [
        b"NATS/1.0\r\nNats-Expected-Last-Msg-Id: x\r\nNats-Rollup: all\r\nCombex-Parcel: parcel/x\r\n\r\n",
        b"NATS/1.0\r\nPadding: " + b"x" * 60_000 + b"\r\n\r\n",
        b"NATS/1.0 503\r\n\r\n",
        b"NATS/1.0 \xff\xfe\r\n\xff: \xfe\r\n\r\n",
        b"NATS/1.0",
        b"no header at all",
    ]
    for number, block in enumerate(blocks):
        body = order(client_order_id=str(number))
        line = f"HPUB combex.request.place {inbox} {len(block)} {len(block) + len(body)}\r\n".encode()
        await connection._send_command(line + block + body + b"\r\n")  # nats-py would not write these.
        await connection.flush()
        reply = await replies.next_msg(10)
        assert (json.loads(reply.data)["type"], reply.headers) == ("accepted", None)


async def test_a_flood_is_cut_to_its_senders_rate_and_another_trader_is_served_meanwhile(own_exchange):
    rules = "[limits]\nrequests_per_second = 100"
    async with own_exchange(services=["gateway", "keeper"], rules=rules) as exchange:
        flooder, other = await exchange.raw(), await exchange.trader(retry_seconds=0)
        outcomes, loop = Counter(), asyncio.get_running_loop()

        async def count(message):
            outcomes[json.loads(message.data).get("code", "accepted")] += 1

        async def all_are_answered():
            return outcomes.total() == FLOOD

        await flooder.subscribe("answers", cb=count)
        started, placing = loop.time(), []
        for number in range(FLOOD):
            await flooder.publish("combex.request.place", order(client_order_id=str(number)), reply="answers")
            if number % 1000 == 0:
                placing.append(
                    asyncio.create_task(other.place("buy", call("LIMITS", 100), quantity=1, price=1))
                )
                await flooder.flush()
        assert len({accepted.order_id for accepted in await asyncio.gather(*placing)}) == FLOOD // 1000
        await eventually(all_are_answered)

        assert outcomes.keys() == {"accepted", "rate_limited"}
        assert outcomes["accepted"] <= 100 * (1 + loop.time() - started)


async def test_an_overdrawn_trader_can_still_send_heartbeats():
    rules = Rules(limits=AccountLimits(requests_per_second=10))
    routes = {"costly": Route(dict, None, 1000), "cheap": Route(dict, None), "heartbeat": Route(dict, None)}
    server = RequestServer(SimpleNamespace(rules=rules), routes, None, account_limiter(rules))
    server._admit("alice", "costly", b"", now=0)
    with pytest.raises(Rejected, match="10 requests a second"):
        server._admit("alice", "cheap", b"", now=99)
    server._admit("alice", "heartbeat", b"", now=99)
    server._admit("alice", "cheap", b"", now=100)


def test_one_account_cannot_use_up_the_books_with_tickers_of_its_own_making():
    books = BookRouter(store=None, keepers=None)
    for number in range(MAX_OPENED):
        books.reserve(f"X{number}", "inventor", listed=False)
    with pytest.raises(Rejected) as refusal:
        books.reserve("NEW", "inventor", listed=False)
    assert (refusal.value.code, refusal.value.field) == (Code.OVER_LIMIT, "underlying")

    books.reserve("NEW", "another", listed=False)
    books.reserve("NEW", "inventor", listed=False)
    books.reserve("LISTED", "inventor", listed=True)
