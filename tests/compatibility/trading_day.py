"""A user's program, written against the first release. It takes a URL, then a key for each client.

It calls every method of every client, and reads every feed from start to end. It calls its own auctions and
takes any price within the limits, so that it holds under other rules too. It needs a new exchange, whose
ledger takes `EXPIRY` to be past. It prints where its combex came from, and the methods that it did not
call.
"""

import asyncio
import json
import sys
from contextlib import aclosing, suppress
from datetime import UTC, datetime, timedelta

from combex import Client, Code, Downstream, NewOrder, Observer, Operator, Rejected, Replacement

EXPIRY = "2130-06-21"
A, B, BASKET = (f"C({terms}, {EXPIRY})" for terms in ("A, 100", "B, 100", "A + B, 200"))
PUT = f"P(A, 9000, {EXPIRY})"  # So high that cash covers no bid for it, even after a century's interest.
LIMIT_SECONDS = 60

uncalled = {
    f"{kind.__name__}.{name}"
    for kind in (Client, Observer, Downstream, Operator)
    for name in dir(kind)
    if not name.startswith("_")
}


class Spy:
    """Stands for a client or its class, and crosses off the methods that are used."""

    def __init__(self, kind, target):
        self._kind, self._target = kind, target

    def __getattr__(self, name):
        uncalled.discard(f"{self._kind.__name__}.{name}")
        return getattr(self._target, name)


async def read_until(feed, is_last):
    records = []
    async with aclosing(feed):
        async for record in feed:
            records.append(record)
            if is_last(record):
                break
    return records


async def until(probe, holds):
    while not holds(answer := await probe()):  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    return answer


async def trade(alice, bob, operator):
    """Alice buys 2 of the 3 calls on A that she bids for, and a basket that Bob's two calls cover."""
    await bob.place("sell", A, quantity=2, price=10)
    bid = await alice.place("buy", A, quantity=3, price=12, client_order_id="bid")
    await operator.auction("A", EXPIRY)
    await until(alice.fills, len)
    rest = await alice.cancel(client_order_id="bid")
    assert (rest.order_id, rest.status, rest.cumulative_quantity) == (bid.order_id, "cancelled", 2)

    await bob.batch([NewOrder.of("sell", each, quantity=1, price=10) for each in (A, B)])
    await alice.place("buy", BASKET, quantity=1, price=26)
    await operator.auction("baskets")
    single, basket = await until(alice.fills, lambda fills: len(fills) == 2)
    assert (single.last_quantity, basket.last_quantity) == (2, 1)
    assert 10 <= single.last_price <= 12
    assert 20 <= basket.last_price <= 26
    await until(bob.fills, lambda fills: len(fills) == 3)


async def change_orders(alice, operator):
    order = await alice.place("buy", PUT, quantity=1, price=1)
    assert (await alice.replace(order.order_id, quantity=2, price=2)).order_id == order.order_id
    replaced, refused = await alice.batch(
        [Replacement.of(order.order_id, quantity=3, price=2), NewOrder.of("sell", PUT, quantity=1, price=1)]
    )
    assert (replaced.order_id, refused.retryable) == (order.order_id, False)
    assert [(each.quantity, each.price) for each in await alice.orders("A", EXPIRY)] == [(3, 2)]
    assert (await alice.cancel(order.order_id)).cancel_reason == "requested"

    alice.keep_alive()
    await alice.place("buy", PUT, quantity=1, price=1, cancel_on_disconnect=True)
    assert await alice.cancel_all("A", EXPIRY) == 1
    await alice.place("buy", PUT, quantity=1, price=1, time_in_force="ioc")
    await operator.auction("A")
    await alice.place("buy", PUT, quantity=1, price=1, expire_time=datetime.now(UTC) + timedelta(seconds=1))
    await until(alice.orders, lambda orders: not orders)


async def halt(alice, operator):
    assert (await operator.halt("B")).halted
    (refusal,) = await asyncio.gather(alice.place("buy", B, quantity=1, price=1), return_exceptions=True)
    assert isinstance(refusal, Rejected)
    assert refusal.code is Code.HALTED
    assert not (await operator.resume("B")).halted


async def watch_market(client):
    """All that rests is Bob's offer of one call on A at 15."""

    def shows_offer(market):
        return [(each.contract.id, each.listed_ask) for each in market.quotes] == [(A, 15)]

    async def latest():
        with suppress(Rejected):
            return await client.latest_quotes("A", EXPIRY)

    await read_until(client.quotes(), shows_offer)
    await until(latest, lambda market: market and shows_offer(market))
    await until(client.markets, lambda found: [(each.book, each.open_orders) for each in found] == [("A", 1)])
    quote = await client.quote(A, 1, in_full=True)
    assert (quote.bid, quote.ask >= 15) == (None, True)
    assert (await client.quote(BASKET)).ask is None
    tape = await read_until(client.tape(after=0), lambda match: len(match.underlyings) == 2)
    assert [(match.underlyings, len(match.legs)) for match in tape] == [(("A",), 2), (("A", "B"), 3)]


async def read_reports(alice, bob, operator):
    await alice.place("buy", PUT, quantity=1, price=1, client_order_id="last")
    assert await operator.cancel_all() == 2

    def is_purged(report):
        return report.order.cancel_reason == "operator"

    reports = await read_until(alice.reports(), is_purged)
    assert {"new", "replaced", "trade", "cancelled", "expired"} <= {each.exec_type for each in reports}
    assert {"immediate_or_cancel", "expire_time"} <= {each.order.cancel_reason for each in reports}
    reports = await read_until(bob.reports(after=0), is_purged)
    assert sum(each.last_quantity for each in reports if each.exec_type == "trade") == 4


async def read_fills(client):
    fills = await read_until(client.fills(), lambda fill: fill.sequence == 5)
    expected = [("buy", A, 2), ("buy", BASKET, 1), ("sell", A, 1), ("sell", A, 2), ("sell", B, 1)]
    assert sorted((fill.side, fill.contract.id, fill.quantity) for fill in fills) == sorted(expected)


async def settle(alice, operator):
    held = await until(alice.positions, lambda statement: len(statement.positions) == 2)
    assert {each.contract.id: each.quantity for each in held.positions} == {A: 2, BASKET: 1}
    assert (await operator.settle(EXPIRY, {"A": 130})).waiting_for == ("B",)
    assert {each.waiting_for for each in (await alice.positions()).positions} == {("B",)}
    assert (await operator.settle(EXPIRY, {"B": 90})).contracts_waiting == 0
    assert (await alice.positions()).settlements == 2 * 30 + 20
    assert (await operator.statement()).settlements == 30 - 20


async def main(url, *keys):
    kinds = (Client, Client, Observer, Downstream, Operator)
    clients = [
        Spy(kind, await Spy(kind, kind).connect(url, key)) for kind, key in zip(kinds, keys, strict=True)
    ]
    alice, bob, observer, downstream, operator = clients
    await trade(alice, bob, operator)
    await change_orders(alice, operator)
    await halt(alice, operator)
    await bob.place("sell", A, quantity=1, price=15)
    for client in clients:
        await watch_market(client)
    await read_reports(alice, bob, operator)
    for client in (downstream, operator):
        await read_fills(client)
    for client in (observer, operator):
        assert {book.book for book in (await client.status()).books} == {"A", "B", "baskets"}
    await settle(alice, operator)
    for client in clients:
        await client.close()


asyncio.run(asyncio.wait_for(main(*sys.argv[1:]), LIMIT_SECONDS))
sources = [module.__file__ for name, module in sys.modules.items() if name.partition(".")[0] == "combex"]
print(json.dumps({"sources": sources, "uncalled": sorted(uncalled)}))
