"""Quote publishers: sharing the books, the change of day, and their solvers' place on the machine."""

import math
import os
import time
from datetime import date

import psutil
import pytest

from combex_services.quote_publisher.copies import BookCopies
from combex_services.runtime.names import Service
from combex_services.runtime.service import background
from tests.support.live import EXPIRY, call, eventually, take

TRADING = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER, Service.COMBO_CLEARER)


async def test_two_shards_list_every_market_and_quote_a_basket_of_each_other_s_books(own_exchange):
    async with own_exchange(services=TRADING) as exchange:
        for shard in ("0/2", "1/2"):
            await exchange.services.start([Service.QUOTE_PUBLISHER], "--shard", shard)
        maker, customer = await exchange.trader(), await exchange.trader()
        await maker.place("sell", call("A", 100), quantity=1, price=3)
        other = await maker.place("sell", call("D", 50), quantity=1, price=4)
        assert [market.book for market in await customer.markets()] == ["A", "D"]
        assert (await customer.quote(call("A + D", 150))).ask == 7

        await customer.place("buy", call("A + D", 150), quantity=1, price=1)
        await maker.replace(other.order_id, quantity=1, price=5)
        assert await take(customer.quotes("baskets"), 1, lambda each: [q.ask for q in each.quotes] == [8])
        for book, ask in (("A", 3), ("D", 5)):
            assert (await customer.latest_quotes(book, EXPIRY)).quotes[0].ask == ask
        owners = {(line["book"], line["instance"]) for line in exchange.logs("quotes_published")}
        assert len({instance for _, instance in owners}) == 2

        def solvers_of(name):
            children = psutil.Process(exchange.services.children[name].pid).children()
            return [os.getpriority(os.PRIO_PROCESS, child.pid) for child in children]

        quoting = solvers_of("quote-publisher-1") + solvers_of("quote-publisher-2")
        assert min(quoting) >= max(solvers_of("single-clearer-1")) > max(solvers_of("combo-clearer-1"))


async def test_a_copy_asks_storage_only_for_a_book_that_lost_a_live_entry(own_exchange, monkeypatch):
    async with (
        own_exchange(rules="[single]\nclearing = 'manual'", services=TRADING[:2]) as exchange,
        exchange.store(Service.QUOTE_PUBLISHER) as store,
    ):
        maker, copies, asked = await exchange.trader(), BookCopies(store), []
        for ticker in "AB":
            await maker.place("sell", call(ticker, 100), quantity=1, price=3)
        await copies.catch_up_all(lambda _: True)
        await copies._subscriptions["B"].unsubscribe()
        await store.connection.flush()
        async with background(copies.follow()):
            for ticker in "BA":
                await maker.place("sell", call(ticker, 110), quantity=1, price=2)

            async def is_heard():
                return len(copies.books["A"].orders) == 2

            await eventually(is_heard)
        assert len(copies.books["B"].orders) == 1
        last = store.last
        monkeypatch.setattr(store, "last", lambda *where: asked.append(where[1]) or last(*where))
        await copies.catch_up_all(lambda _: True)
        assert (asked, len(copies.books["B"].orders)) == (["journal.B"], 2)


async def test_quotes_take_the_new_day_s_discount_though_no_order_changes(own_exchange):
    """A call struck 100 lower is the listed one and at most 100 at expiry, which is discounted."""
    async with own_exchange(rules="rate = 0.04", services=TRADING[:3]) as exchange:
        maker = await exchange.trader()
        await maker.place("sell", call("A", 200), quantity=1, price=3)
        await maker.place("buy", call("A", 100), quantity=1, price="0.01")
        await exchange.services.start(
            [Service.QUOTE_PUBLISHER], f"--clock-offset={-time.time() % 86_400 - 10}"
        )
        first = await maker.latest_quotes("A", EXPIRY)

        async def is_tomorrow():
            return (await maker.latest_depth("A", EXPIRY)).time.date() > first.time.date()

        await eventually(is_tomorrow)
        days = (date.fromisoformat(EXPIRY) - first.time.date()).days
        second = await maker.latest_quotes("A", EXPIRY)
        for quotes, left in ((first, days), (second, days - 1)):
            assert float(quotes.quotes[0].ask) == pytest.approx(
                3 + 100 * math.exp(-0.04 * left / 365), abs=2e-5
            )
