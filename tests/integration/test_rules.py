"""One exchange under rules far from the defaults, with its quotes in two shards and no combo clearer."""

import asyncio
import json
import math
from decimal import Decimal

import pytest

from combex import Client, NewOrder
from combex.protocol.codec import MAX_PAYLOAD_BYTES, encode
from combex_services.runtime.names import Service
from tests.support.expect import holdings, refusal, trades
from tests.support.live import EXPIRY, call, eventually, put, running_exchange, take

RULES = f"""
rate = 0.01
as_of = 2129-06-21
lot = 1
exchange_share = 0.5
single.clearing = "manual"
baskets.clearing = "manual"

[listing]
underlyings = ["A", "B", "C", "E", "F", "G", "H", "R"]
expiries = [{EXPIRY}]
pairs = [["B", "A"]]

[limits]
order_quantity = 100

[accounts]
small = {{ open_orders = 2, order_quantity = 5 }}
slow = {{ requests_per_second = 20 }}
"""
SERVICES = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER, Service.LEDGER)


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    async with running_exchange(
        nats, tmp_path_factory.mktemp("rules"), rules=RULES, services=SERVICES
    ) as venue:
        for shard in ("0/2", "1/2"):
            await venue.services.start([Service.QUOTE_PUBLISHER], "--shard", shard)
        yield venue


async def test_only_listed_assets_expiries_and_pairs_trade_and_only_in_lots(venue):
    alice = await venue.trader()
    for contract, quantity, code, field in [
        (call("Z", 1), 1, "not_listed", "underlying"),
        ("C(A, 1, 2131-01-17)", 1, "not_listed", "expiry"),
        (call("A + C", 1), 1, "not_listed", "underlying"),
        (call("A", 1), "1.5", "off_lot", "quantity"),
    ]:
        for request in (
            alice.place("buy", contract, quantity=quantity, price=1),
            alice.quote(contract, quantity),
        ):
            error = await refusal(request)
            assert (error.code, error.field.replace("size", "quantity")) == (code, field)
    await alice.place("buy", call("A - 2 B", 1), quantity=1, price=1)
    assert await alice.cancel_all() == 1


async def test_an_account_has_its_own_limits_on_size_and_open_orders(venue):
    small, other, contract = await venue.trader("small"), await venue.trader(), call("B", 100)
    assert (await refusal(small.place("buy", contract, quantity=6, price=1))).code == "over_limit"
    assert (await refusal(other.place("buy", contract, quantity=101, price=1))).code == "over_limit"
    await other.place("buy", contract, quantity=100, price=1)
    first, _, third = await small.batch([NewOrder.of("buy", contract, quantity=5, price=1) for _ in range(3)])

    assert third.code == "over_limit"
    assert (await refusal(small.replace(first.order_id, quantity=6, price=1))).code == "over_limit"
    await small.cancel(first.order_id)
    await small.place("buy", contract, quantity=5, price=1)


async def test_an_account_past_its_rate_is_told_to_retry_and_the_client_does(venue):
    hasty = await venue.raw(name="slow")
    replies = await asyncio.gather(*(hasty.request("combex.request.tape", timeout=20) for _ in range(60)))
    refused = [reply for message in replies if (reply := json.loads(message.data))["type"] == "rejected"]
    assert {(reply["code"], reply["retryable"]) for reply in refused} == {("rate_limited", True)}

    async with await Client.connect(venue.url, venue.folder.registry.credentials("slow")) as patient:
        placed = await asyncio.gather(
            *(patient.place("buy", call("B", 1), quantity=1, price=1) for _ in range(9))
        )
    assert len({accepted.order_id for accepted in placed}) == 9


async def test_a_manual_market_trades_when_called_and_the_exchange_keeps_its_share(venue):
    alice, bob, operator = await venue.trader(), await venue.trader(), await venue.operator()
    before = (await operator.statement()).cash
    await alice.place("buy", call("C", 100), quantity=3, price=12)
    await bob.place("sell", call("C", 100), quantity=3, price=10)
    assert [order.leaves_quantity for order in await alice.orders()] == [3]

    (result,) = (await operator.auction("C")).results
    assert (result.fill_count, result.surplus) == (2, 6)
    assert [(await trades(each, 1))[0].last_price for each in (alice, bob)] == [
        Decimal("11.5"),
        Decimal("10.5"),
    ]

    async def booked():
        return (await operator.statement()).cash == before + 3

    await eventually(booked)
    assert call("C", 100) not in holdings(await operator.statement())


async def test_a_claim_on_100_in_a_year_is_bought_only_below_its_discounted_value(venue):
    alice, operator = await venue.trader(), await venue.operator()
    await alice.place("sell", put("R", 200), quantity=1, price=50)
    other = await alice.place("sell", call("R", 100), quantity=1, price="49.5")
    assert (await operator.auction("R")).results[0].fill_count == 0

    await alice.replace(other.order_id, quantity=1, price=49)
    (result,) = (await operator.auction("R")).results
    assert (result.offset, float(result.surplus)) == (-100, pytest.approx(100 * math.exp(-0.01) - 99))


async def test_whole_lots_trade_three_against_two_and_one(venue):
    alice, bob, operator = await venue.trader(), await venue.trader(), await venue.operator()
    await alice.place("buy", call("E", 100), quantity=4, price=12)
    await bob.place("sell", call("E", 90), quantity=4, price=15)
    await bob.place("sell", call("E", 120), quantity=4, price=3)
    await operator.auction("E")

    assert [trade.last_quantity for trade in await trades(alice, 1)] == [3]
    assert {(t.order.contract.strike, t.last_quantity) for t in await trades(bob, 2)} == {(90, 2), (120, 1)}


async def test_each_shard_quotes_its_own_books_and_together_they_cover_all(venue):
    maker, names = await venue.trader(), "AFGH"
    for name in names:
        await maker.place("sell", call(name, 100), quantity=1, price=5)
    assert [(await maker.quote(call(name, 101))).ask for name in names] == [5] * 4
    heard = await take(maker.quotes(), 4, lambda market: market.book in names and market.quotes)
    assert {market.book for market in heard} == set(names)

    async def publishers():
        lines = [line for line in venue.logs() if line["event"] == "quotes_published"]
        pairs = {(line["book"], line["instance"]) for line in lines if line["book"] in set(names)}
        return pairs if len(pairs) >= len(names) else None

    pairs = await eventually(publishers)
    assert (len(pairs), len({instance for _, instance in pairs})) == (4, 2)


async def test_a_market_too_large_for_one_message_reaches_the_client_whole(venue):
    maker, count = await venue.trader(), 5000
    basket = "100000000000.000000001 A + 100000000000.000000001 B"
    orders = [NewOrder.of("buy", call(basket, strike), quantity=1, price=1) for strike in range(count)]
    await maker.batch(orders[:1])
    updates = maker.quotes("baskets")
    await anext(updates)
    for start in range(0, count, 1000):
        await maker.batch(orders[start : start + 1000])

    (heard,) = await take(updates, 1, lambda market: len(market.quotes) == count)
    assert len(encode(heard)) > MAX_PAYLOAD_BYTES
    assert [series.contract.strike for series in heard.quotes] == list(range(count))
    assert (await maker.latest_quotes("baskets", EXPIRY)).quotes == heard.quotes
