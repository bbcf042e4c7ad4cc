import asyncio
import signal

from combex.book.state.order import ExecType
from combex_services.runtime.names import Service
from tests.support.live import call, eventually, take

TICKERS = "ABCDEFGHIJKL"


async def owners(operator):
    status = await operator.status()
    return set() if status.silent_books else {book.owner for book in status.books}


async def test_a_dead_and_a_frozen_keeper_lose_their_books_and_the_thawed_one_undoes_nothing(own_exchange):
    async with own_exchange(services=[Service.GATEWAY, *3 * [Service.KEEPER]]) as exchange:
        alice, operator = await exchange.trader(), await exchange.operator()
        everyone = {"keeper-1", "keeper-2", "keeper-3"}

        async def place_in_every_book():
            orders = (alice.place("buy", call(ticker, 100), quantity=1, price=1) for ticker in TICKERS)
            return {accepted.order_id for accepted in await asyncio.gather(*orders)}

        async def are_kept_by(keepers):
            return await owners(operator) == keepers

        before = await place_in_every_book()
        await eventually(lambda: are_kept_by(everyone))
        frozen = exchange.services.children["keeper-2"]
        frozen.send(signal.SIGSTOP)
        exchange.services.children["keeper-3"].send(signal.SIGKILL)
        await exchange.services.stop("keeper-3")

        await alice.cancel_all()  # The frozen keeper's socket keeps a copy of this.
        after = await place_in_every_book()
        assert await owners(operator) == {"keeper-1"}
        frozen.send(signal.SIGCONT)
        await eventually(lambda: are_kept_by({"keeper-1", "keeper-2"}))

        assert "keeper-2" in {line["instance"] for line in exchange.logs("book_fenced")}
        assert {order.order_id for order in await alice.orders()} == after
        reports = await take(alice.reports(), 3 * len(TICKERS))
        assert {r.order.order_id for r in reports if r.exec_type is ExecType.CANCELLED} == before
        assert {r.order.order_id for r in reports if r.exec_type is ExecType.NEW} == before | after
