"""Requests that are sent without waiting for each other's answers."""

import asyncio
import json
from decimal import Decimal

from combex import Code, Rejected, Side
from combex.book.commands import PlaceOrder
from combex.market.contract import Contract
from combex_services.gateway.batcher import Caller, OrderBatcher
from tests.support.live import call, ticker


def test_an_order_joins_only_the_last_convoy_of_its_book_and_only_its_own_accounts():
    batcher, started = OrderBatcher(), []
    for name in ("aA1", "aB2", "aA3", "bA4", "aA5", "aB6"):
        item = PlaceOrder(name[2], Contract.parse(call(name[1], 1)), Side.BUY, Decimal(1), Decimal(1))
        started += filter(None, [batcher.join(name[0], name[1], item, Caller(name[2], "place", 0))])

    assert [(c.command.account, c.book, "".join(each.address for each in c.callers)) for c in started] == [
        ("a", "A", "13"),
        ("a", "B", "26"),
        ("b", "A", "4"),
        ("a", "A", "5"),
    ]


async def test_orders_sent_together_keep_their_order_and_each_gets_its_own_answer(exchange):
    alice, books = await exchange.trader(), [ticker(), ticker()]
    await asyncio.gather(*(alice.place("sell", call(book, 100), quantity=1, price=9) for book in books))
    prices = [9 if number % 7 == 3 else 1 for number in range(200)]
    answers = await asyncio.gather(
        *(
            alice.place("buy", call(books[n % 2], 100), quantity=1, price=price, client_order_id=f"n{n}")
            for n, price in enumerate(prices)
        ),
        return_exceptions=True,
    )

    assert [a.code if isinstance(a, Rejected) else a.client_order_id for a in answers] == [
        Code.SELF_CROSS if price == 9 else f"n{n}" for n, price in enumerate(prices)
    ]
    for parity, book in enumerate(books):
        assert [order.client_order_id for order in await alice.orders(book)][1:] == [
            f"n{n}" for n in range(parity, 200, 2) if prices[n] == 1
        ]


async def test_an_order_does_not_overtake_the_cancel_before_it(exchange):
    connection, book = await exchange.raw(), ticker()

    async def ask(verb, **fields):
        reply = await connection.request(f"combex.request.{verb}", json.dumps(fields).encode(), 20)
        return json.loads(reply.data)

    def place(name, side, strike):
        return ask(
            "place", client_order_id=name, contract=call(book, strike), side=side, quantity="1", price="5"
        )

    resting = await place("resting", "sell", 100)
    answers = await asyncio.gather(
        place("before", "buy", 100), ask("cancel", order_id=resting["order_id"]), place("after", "buy", 100)
    )

    assert [answer.get("code", answer["type"]) for answer in answers] == [
        "self_cross",
        "cancelled",
        "accepted",
    ]


async def test_replacements_for_a_book_that_does_not_exist_do_not_make_it(exchange):
    alice, operator, book = await exchange.trader(), await exchange.operator(), ticker()
    answers = await asyncio.gather(
        *(alice.replace(f"{book}-{n}", quantity=1, price=1) for n in (2, 3)), return_exceptions=True
    )

    assert [(error.code, error.reason) for error in answers] == [
        (Code.UNKNOWN_ORDER, f'you have no order "{book}-{n}"') for n in (2, 3)
    ]
    assert book not in [status.book for status in (await operator.status()).books]
