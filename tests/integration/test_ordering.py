"""Requests that are sent without waiting for answers, and copies that come late."""

import asyncio

from combex import Accepted, NewOrder, Replacement
from tests.support.live import call, ticker

ROUNDS = 20


def bid(contract, name):
    return NewOrder.of("buy", contract, quantity=1, price=1, client_order_id=name)


async def open_ids(trader):
    return sorted(order.client_order_id for order in await trader.orders())


async def test_cancel_all_takes_the_orders_before_it_and_none_after(exchange):
    maker, contract = await exchange.trader(), call(ticker(), 100)
    for number in range(ROUNDS):
        await asyncio.gather(
            maker.batch([bid(contract, f"before-{number}")]),
            maker.cancel_all(),
            maker.batch([bid(contract, f"batch-{number}")]),
            maker.place("buy", contract, quantity=1, price=1, client_order_id=f"single-{number}"),
        )
        assert await open_ids(maker) == [f"batch-{number}", f"single-{number}"]


async def test_cancels_reach_an_order_whose_book_does_not_exist_yet(exchange):
    maker = await exchange.trader()
    _, cancelled = await asyncio.gather(
        maker.batch([bid(call(ticker(), 100), "first")]), maker.cancel(client_order_id="first")
    )
    _, count = await asyncio.gather(maker.batch([bid(call(ticker(), 100), "second")]), maker.cancel_all())
    assert (cancelled.status, count, await open_ids(maker)) == ("cancelled", 1, [])


async def test_a_cancel_by_client_order_id_makes_way_for_the_order_after_it(exchange):
    maker, contract = await exchange.trader(), call(ticker(), 100)
    await maker.batch([bid(contract, "old")])
    await asyncio.gather(
        maker.cancel(client_order_id="old"), maker.place("sell", contract, quantity=1, price=1)
    )
    assert [order.side for order in await maker.orders()] == ["sell"]


async def test_a_batch_may_move_its_bid_through_its_old_ask(exchange):
    maker, contract = await exchange.trader(), call(ticker(), 100)
    low = await maker.place("buy", contract, quantity=1, price=6)
    high = await maker.place("sell", contract, quantity=1, price="6.1")
    moves = [Replacement.of(o.order_id, quantity=1, price=price) for o, price in [(low, 7), (high, "7.1")]]
    assert [type(result) for result in await maker.batch(moves)] == [Accepted, Accepted]
    assert [str(order.price) for order in await maker.orders()] == ["7", "7.1"]
