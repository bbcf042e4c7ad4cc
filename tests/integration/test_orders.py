import asyncio
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from combex import Accepted, NewOrder, Replacement
from tests.support.expect import closing, holdings, refusal, trades
from tests.support.live import EXPIRY, call, eventually, put, take, ticker


async def test_an_immediate_order_takes_what_it_can_and_never_rests(exchange):
    maker, taker, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    await maker.place("sell", contract, quantity=2, price=10)
    immediate = await taker.place("buy", contract, quantity=5, price=10, time_in_force="ioc")

    order = (await closing(taker, immediate)).order
    assert (order.status, order.cancel_reason) == ("cancelled", "immediate_or_cancel")
    assert order.cumulative_quantity == 2


async def test_an_immediate_basket_order_is_cancelled_after_its_one_auction(exchange):
    alice, contract = await exchange.trader(), call(f"{ticker()} + {ticker()}", 100)
    immediate = await alice.place("buy", contract, quantity=1, price=10, time_in_force="ioc")
    assert (await closing(alice, immediate)).order.cancel_reason == "immediate_or_cancel"


async def test_a_timed_order_expires_at_its_time_and_one_till_cancelled_stays(exchange):
    alice, contract = await exchange.trader(), call(ticker(), 100)
    lasting = await alice.place("buy", contract, quantity=1, price=1)
    until = datetime.now(UTC) + timedelta(seconds=1)
    report = await closing(alice, await alice.place("buy", contract, quantity=1, price=1, expire_time=until))

    assert (report.exec_type, report.order.cancel_reason) == ("expired", "expire_time")
    assert report.time >= until
    assert [order.order_id for order in await alice.orders()] == [lasting.order_id]


async def test_a_replacement_keeps_its_priority_only_when_it_shrinks(exchange):
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    grown, moved, shrunk, untouched = [
        (await alice.place("buy", contract, quantity=quantity, price=price)).order_id
        for quantity, price in [(1, 10), (2, 11), (5, 10), (2, 10)]
    ]
    await alice.replace(grown, quantity=2, price=10)
    await alice.replace(moved, quantity=2, price=10)
    await alice.replace(shrunk, quantity=2, price=10)
    for _ in range(4):
        await closing(bob, await bob.place("sell", contract, quantity=2, price=10))

    assert [trade.order.order_id for trade in await trades(alice, 4)] == [shrunk, untouched, grown, moved]


async def test_a_replacement_counts_what_has_filled_and_can_be_sent_twice(exchange):
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    bid = await alice.place("buy", contract, quantity=5, price=10)
    await closing(bob, await bob.place("sell", contract, quantity=3, price=10))

    assert (await refusal(alice.replace(bid.order_id, quantity=3, price=10))).field == "quantity"
    first = await alice.replace(bid.order_id, quantity=4, price=9, client_order_id="second")
    assert await alice.replace(bid.order_id, quantity=4, price=9, client_order_id="second") == first
    (order,) = await alice.orders()
    assert (order.order_id, order.cumulative_quantity, order.leaves_quantity) == (bid.order_id, 3, 1)
    assert (await alice.cancel(client_order_id="second")).cumulative_quantity == 3
    assert (await refusal(alice.replace(bid.order_id, quantity=9, price=9))).code == "order_closed"


async def test_only_its_owner_can_change_an_order_and_a_filled_one_is_closed(exchange):
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    bid = await alice.place("buy", contract, quantity=1, price=10)

    assert (await refusal(bob.cancel(bid.order_id))).code == "unknown_order"
    assert (await refusal(bob.replace(bid.order_id, quantity=1, price=1))).code == "unknown_order"
    await closing(bob, await bob.place("sell", contract, quantity=1, price=10))
    assert (await refusal(alice.cancel(bid.order_id))).code == "order_closed"


async def test_cancel_all_and_the_order_list_obey_their_filters_and_count_baskets(exchange):
    alice, bob, a, b = await exchange.trader(), await exchange.trader(), ticker(), ticker()
    later = f"C({a}, 1, 2131-01-17)"
    for contract in (call(a, 1), call(f"{a} + {b}", 1), later, call(b, 1)):
        await alice.place("buy", contract, quantity=1, price=1)
    await bob.place("buy", call(a, 1), quantity=1, price=1)

    assert len(await alice.orders(a.lower())) == 3
    assert await alice.cancel_all(a, EXPIRY) == 2
    assert {order.contract.id for order in await alice.orders()} == {later, call(b, 1)}
    assert await alice.cancel_all(expiry="2131-01-17") == 1
    assert await alice.cancel_all() == 1
    assert len(await bob.orders()) == 1


async def test_an_order_may_not_cross_its_own_account_in_any_spelling_or_by_replacement(exchange):
    alice, a, b = await exchange.trader(), ticker(), ticker()
    await alice.place("buy", call(f"{b} - {a}", 0), quantity=1, price=10)
    same = put(f"{a} - {b}", 0)

    assert (await refusal(alice.place("sell", same, quantity=1, price=10))).code == "self_cross"
    ask = await alice.place("sell", same, quantity=1, price=11)
    assert (await refusal(alice.replace(ask.order_id, quantity=1, price=9))).code == "self_cross"
    assert await alice.cancel_all() == 2


async def test_batches_take_a_thousand_items_and_long_lists_come_back_whole(exchange):
    alice, names = await exchange.trader(), sorted([ticker(), ticker()])
    placed = []
    for name, count in ((names[0], 1000), (names[1], 1000), (names[1], 100)):
        items = [NewOrder.of("buy", call(name, 100), quantity=1, price=1 + n % 3) for n in range(count)]
        results = await alice.batch(items)
        assert [result.client_order_id for result in results] == [item.client_order_id for item in items]
        placed += [result.order_id for result in results]

    assert [order.order_id for order in await alice.orders()] == placed
    assert (await refusal(alice.batch([items[0]] * 1001))).code == "too_large"
    assert await alice.cancel_all() == 2100
    assert [report.sequence for report in await take(alice.reports(0), 4200)] == list(range(1, 4201))


async def test_a_batch_mixes_orders_and_replacements_each_with_its_own_result(exchange):
    alice, contract = await exchange.trader(), call(ticker(), 100)
    bid = await alice.place("buy", contract, quantity=1, price=10)
    lowered, crossing, resting = await alice.batch(
        [
            Replacement.of(bid.order_id, quantity=2, price=8.5),
            NewOrder.of("sell", contract, quantity=1, price=8),
            NewOrder.of("sell", contract, quantity=1, price=9),
        ]
    )
    assert (lowered.order_id, crossing.code, type(resting)) == (bid.order_id, "self_cross", Accepted)
    assert [order.price for order in await alice.orders()] == [Decimal("8.5"), 9]


async def test_silence_cancels_only_the_orders_that_asked_for_it(exchange):
    name = ticker().lower()
    alice, operator, contract = await exchange.trader(name), await exchange.operator(), call(name, 100)
    await alice.place("buy", contract, quantity=1, price=1)
    await alice.place("buy", contract, quantity=1, price=2, cancel_on_disconnect=True)
    await asyncio.sleep(1.5)  # Longer than the exchange's heartbeat timeout.
    assert len(await alice.orders()) == 2
    await alice.close()

    await take(operator.quotes(name), 1, lambda market: market.quotes[0].listed_bid == 1)
    async with await alice.connect(exchange.url, exchange.folder.registry.credentials(name)) as again:
        (*_, report) = await take(again.reports(0), 3)
    assert (report.order.price, report.order.cancel_reason) == (2, "disconnected")


async def test_fills_positions_and_cash_follow_the_trades(exchange):
    alice, bob, name = await exchange.trader(), await exchange.trader(), ticker()
    for buyer, seller, contract, quantity, price in [
        (alice, bob, call(name, 100), 3, "10.5"),
        (bob, alice, put(name, 90), 2, "4"),
        (bob, alice, call(name, 100), 3, "12"),
    ]:
        await seller.place("sell", contract, quantity=quantity, price=price)
        await closing(buyer, await buyer.place("buy", contract, quantity=quantity, price=price))
    first, *later = await trades(alice, 3)
    assert await alice.fills(after=first.sequence) == later

    async def booked():
        return (await alice.positions()).cash == Decimal("12.5")

    await eventually(booked)
    assert holdings(await alice.positions()) == {put(name, 90): -2}
    statement = await bob.positions()
    assert (holdings(statement), statement.premiums) == ({put(name, 90): 2}, Decimal("-12.5"))


async def test_a_halted_book_takes_only_cancels_and_trades_again_on_resume(exchange):
    alice, bob, operator = await exchange.trader(), await exchange.trader(), await exchange.operator()
    name = ticker()
    kept, dropped = [await alice.place("buy", call(name, 100), quantity=1, price=p) for p in (10, 11)]
    assert (await operator.halt(name)).halted

    assert (await refusal(bob.place("sell", call(name, 100), quantity=1, price=10))).code == "halted"
    assert (await refusal(alice.replace(kept.order_id, quantity=2, price=10))).code == "halted"
    assert (await refusal(operator.auction(name))).code == "halted"
    await alice.cancel(dropped.order_id)
    assert not (await operator.resume(name)).halted
    await bob.place("sell", call(name, 100), quantity=1, price=10)
    assert (await closing(alice, kept)).last_price == 10


async def test_an_operator_cancels_one_accounts_orders_and_the_trader_is_told_why(exchange):
    name = ticker().lower()
    alice, bob, operator = await exchange.trader(name), await exchange.trader(), await exchange.operator()
    order = await alice.place("buy", call(name, 100), quantity=1, price=1)
    await bob.place("buy", call(name, 100), quantity=1, price=1)

    assert await operator.cancel_all(account=name) == 1
    assert (await closing(alice, order)).order.cancel_reason == "operator"
    assert len(await bob.orders()) == 1
