import asyncio
import json
from datetime import date, datetime
from decimal import Decimal
from itertools import count, pairwise

import pytest

from combex import NewOrder
from combex.protocol.endpoints import quotes_subject
from tests.support.expect import closing, refusal
from tests.support.live import EXPIRY, WAIT_SECONDS, call, take, ticker


async def test_a_listed_price_is_off_the_frontier_when_other_strikes_better_it(exchange):
    maker, name = await exchange.trader(), ticker()
    for side, strike, price in [("sell", 90, 15), ("sell", 100, 12), ("sell", 110, 5), ("buy", 100, 3)]:
        await maker.place(side, call(name, strike), quantity=1, price=price)
    await maker.place("buy", call(name, 90), quantity=1, price=2)

    market = await maker.latest_quotes(name, EXPIRY)
    low, middle, high = market.quotes
    assert (market.book, market.size, market.halted) == (name, 1, False)
    # Half of the 90 and half of the 110 cover the 100, and the 90 covers a sale of the 100.
    assert (middle.ask, middle.listed_ask, middle.ask_on_frontier, middle.bid_on_frontier) == (
        10,
        12,
        False,
        True,
    )
    assert (low.bid, low.listed_bid, low.bid_on_frontier, low.ask_on_frontier) == (3, 2, False, True)
    assert (high.implied, high.listed_bid, high.bid_on_frontier) == (True, None, False)


async def test_a_burst_of_orders_is_conflated_into_rising_sequence_numbers_that_end_on_the_last(exchange):
    maker, listener, name = await exchange.trader(), await exchange.raw(), ticker()
    published = await listener.subscribe(quotes_subject(name))
    await listener.flush()
    for price in range(1, 61):
        await maker.place("buy", call(name, 100), quantity=1, price=price)

    heard = []
    while not heard or heard[-1]["quotes"][0]["bid"] != "60":
        heard.append(json.loads((await published.next_msg(WAIT_SECONDS)).data))
    sequences = [message["sequence"] for message in heard]
    assert sequences == sorted(set(sequences))
    times = [datetime.fromisoformat(message["time"]).timestamp() for message in heard]
    assert all(later - earlier > 0.09 for earlier, later in pairwise(times))
    assert sequences[-1] == (await take(maker.reports(), 60))[-1].book_sequence


async def test_a_subscriber_sees_a_halt_its_end_and_the_last_order_going(exchange):
    maker, operator, name = await exchange.trader(), await exchange.operator(), ticker()
    await maker.place("sell", call(name, 100), quantity=1, price=5)
    updates = operator.quotes(name, date.fromisoformat(EXPIRY))
    assert (await anext(updates)).quotes[0].ask == 5

    await operator.halt(name)
    halted = await anext(updates)
    (series,) = halted.quotes
    assert (halted.halted, series.implied, series.ask, series.listed_ask) == (True, False, None, 5)
    assert (await maker.quote(call(name, 100))).ask is None
    assert [market.halted for market in await maker.markets() if market.book == name] == [True]
    await operator.resume(name)
    assert (await anext(updates)).quotes[0].ask == 5
    await maker.cancel_all()
    assert (await take(updates, 1))[0].quotes == []


async def test_a_size_is_quoted_at_its_average_or_in_full_and_not_beyond_the_book(exchange):
    maker, taker, name = await exchange.trader(), await exchange.trader(), ticker()
    for price in (10, 12):
        await maker.place("sell", call(name, 100), quantity=1, price=price)
    custom = call(name, "100.125")

    assert [(await taker.quote(custom, size)).ask for size in ("0.5", 2, 3)] == [10, 11, None]
    assert (await taker.quote(custom)).bid is None
    whole = await taker.quote(custom, 2, in_full=True)
    assert whole.ask == 12
    order = await taker.place("buy", custom, quantity=2, price=whole.ask, time_in_force="ioc")
    assert (await closing(taker, order)).order.status == "filled"


async def test_an_asset_without_orders_has_no_bid_and_no_ask_for_a_call(exchange):
    alice, name = await exchange.trader(), ticker()
    quote = await alice.quote(call(name, 100))
    assert (quote.bid, quote.ask) == (None, None)
    assert (await alice.latest_quotes(name, EXPIRY)).quotes == []


async def test_a_bad_request_for_a_quote_names_its_field(exchange):
    alice = await exchange.trader()
    for request, code, field in [
        (alice.quote(call("A", 1), 0), "not_positive", "size"),
        (alice.quote(call("A", 1), "0.0000001"), "off_lot", "size"),
        (alice.quote("C(A, 1, 2020-01-17)"), "expired", "expiry"),
        (alice.latest_quotes("A.>", EXPIRY), "invalid_ticker", "book"),
    ]:
        error = await refusal(request)
        assert (error.code, error.field) == (code, field)


async def test_every_basket_series_gets_implied_quotes_while_makers_requote(exchange):
    maker, (a, b, c), expiry = await exchange.trader(), (ticker() for _ in range(3)), "2130-07-19"
    await maker.place("sell", f"C({a}, 100, {expiry})", quantity=2, price=3)
    await maker.place("sell", f"C({b}, 50, {expiry})", quantity=1, price=4)
    await maker.batch(
        [NewOrder.of("sell", f"C({b}, {60 + k}, {expiry})", quantity=1, price=5) for k in range(500)]
    )
    chain = [f"C(2 {a} + {b}, {250 + k}, {expiry})" for k in range(13)]
    asks = await maker.batch([NewOrder.of("sell", each, quantity=1, price=12) for each in chain])
    single = await maker.place("sell", f"C({c}, 50, {expiry})", quantity=1, price=4)

    async def requote():
        for turn in count():
            await maker.replace(asks[turn % 13].order_id, quantity=1, price=12 + turn % 2)
            await maker.replace(single.order_id, quantity=1, price=4 + turn % 2)
            await asyncio.sleep(0.05)

    requoting = asyncio.create_task(requote())
    updates = maker.quotes("baskets", expiry)
    try:
        async with asyncio.timeout(120):  # Other tests' baskets take their turns too.
            async for market in updates:
                if sum(series.implied for series in market.quotes) == 13:
                    break
                assert (await maker.quote(f"C({c}, 50, {expiry})")).ask in (4, 5)
        assert not requoting.done()
    finally:
        requoting.cancel()
    # Two calls on A and one on B cover the lowest strike, and cash at expiry can't make that cheaper.
    assert market.quotes[0].ask == pytest.approx(Decimal(10), abs=Decimal("0.001"))
    assert all(series.ask < 11 and not series.ask_on_frontier for series in market.quotes)

    await maker.cancel_all()
    (gone,) = await take(updates, 1, lambda update: not update.quotes)
    assert gone.sequence > market.sequence
