import signal

from combex_services.runtime.names import Service
from tests.support.live import call, eventually, take

CORE = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)


async def test_acknowledged_orders_outlive_a_killed_keeper_and_a_killed_server(own_exchange):
    async with own_exchange(services=CORE) as exchange:
        alice, bob = await exchange.trader(), await exchange.trader()
        first = await alice.place("buy", call("A", 100), quantity=2, price=12, client_order_id="first")
        exchange.services.children["keeper-1"].send(signal.SIGKILL)
        await bob.place("sell", call("A", 100), quantity=1, price=12)
        await take(alice.reports(), 2)
        exchange.server.send(signal.SIGKILL)
        await bob.place("sell", call("A", 100), quantity=5, price=12)

        reports = await take(alice.reports(), 3)
        assert [(report.sequence, report.order.leaves_quantity) for report in reports] == [
            (1, 2),
            (2, 1),
            (3, 0),
        ]
        assert (
            await alice.place("buy", call("A", 100), quantity=2, price=12, client_order_id="first") == first
        )


async def test_books_spread_over_keepers_and_come_back_when_one_leaves(own_exchange):
    async with own_exchange(services=CORE) as exchange:
        alice, operator = await exchange.trader(), await exchange.operator()
        for letter in "ABCDEFGH":
            await alice.place("buy", call(letter, 100), quantity=1, price=1)

        async def kept_by(*owners):
            status = await operator.status()
            return not status.silent_books and {book.owner for book in status.books} == set(owners)

        await exchange.services.start([Service.KEEPER])
        await eventually(lambda: kept_by("keeper-1", "keeper-2"))
        await exchange.services.stop("keeper-1")
        await eventually(lambda: kept_by("keeper-2"))
        assert await alice.cancel_all() == 8
        assert [report.sequence for report in await take(alice.reports(), 16)] == list(range(1, 17))
