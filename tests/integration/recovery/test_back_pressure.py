import asyncio
import re
import signal
from contextlib import suppress
from decimal import Decimal

import pytest

from combex.book.answers import Rejection
from combex.book.commands import PlaceOrder, Request, SubmitOrders
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Code, Rejected
from combex.protocol.requests import NewOrder
from combex_services.gateway.server import MAX_RUNNING
from combex_services.keeper.inbox import MAX_WAITING, Inbox
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import Answers, MessageBus, Requests
from combex_services.runtime.names import Service
from tests.support.live import call, eventually, take

SERVICES = (Service.GATEWAY, Service.KEEPER)


async def test_full_storage_refuses_orders_loses_none_and_takes_them_once_there_is_room(own_exchange):
    async with own_exchange(services=SERVICES, server={"jetstream": {"max_file_store": 200_000}}) as exchange:
        hasty, accepted = await exchange.trader(retry_seconds=0), []

        for _ in range(100):
            results = await hasty.batch(
                [NewOrder.of("buy", call("A", 100), quantity=1, price=1) for _ in range(50)]
            )
            if isinstance(refusal := results[0], Rejection):
                break
            accepted += [result.order_id for result in results]
        assert (refusal.code, refusal.retryable) == (Code.STORAGE_FULL, True)

        config = exchange.folder.path / "nats.conf"
        config.write_text(re.sub(r'(max_file_store": )200000', r"\g<1>200000000", config.read_text()))
        exchange.server.send(signal.SIGTERM)

        async def place_again():
            with suppress(Rejected):
                return await hasty.place("buy", call("A", 100), quantity=1, price=1, client_order_id="last")

        accepted.append((await eventually(place_again)).order_id)
        assert len(accepted) > 50
        assert [order.order_id for order in await hasty.orders()] == accepted
        assert [report.order.order_id for report in await take(hasty.reports(), len(accepted))] == accepted


async def test_full_queues_say_busy_and_then_take_requests_again(own_exchange):
    async with own_exchange(services=SERVICES) as exchange:
        alice = await exchange.trader(retry_seconds=0)

        def place():
            return alice.place("buy", call("A", 100), quantity=1, price=1)

        await place()
        exchange.services.children["keeper-1"].send(signal.SIGSTOP)
        waiting = [asyncio.create_task(place()) for _ in range(MAX_RUNNING)]
        await asyncio.sleep(0)
        with pytest.raises(Rejected, match="requests are waiting") as refusal:
            await asyncio.create_task(place())
        exchange.services.children["keeper-1"].send(signal.SIGCONT)

        assert (refusal.value.code, refusal.value.retryable) == (Code.BUSY, True)
        assert len({accepted.order_id for accepted in await asyncio.gather(*waiting)}) == MAX_RUNNING
        assert await place()


async def test_a_books_inbox_refuses_what_it_has_no_room_for(own_exchange):
    order = PlaceOrder("a", Contract.parse(call("A", 100)), Side.BUY, Decimal(1), Decimal(1))
    async with (
        own_exchange(services=()) as exchange,
        exchange.store(Service.KEEPER) as keeper,
        exchange.store(Service.GATEWAY) as gateway,
    ):
        inbox, bus = (
            Inbox(MessageBus(keeper.connection, keeper), "A"),
            MessageBus(gateway.connection, gateway),
        )
        address, answers = gateway.connection.new_inbox(), asyncio.Queue()
        await bus.listen(address, Answers, answers.put_nowait)
        await inbox.open()
        await keeper.connection.rtt()

        async def send(tickets):
            for ticket in tickets:
                await bus.send(
                    names.keeper("A"), Requests([Request(address, ticket, SubmitOrders("a", 1000 * [order]))])
                )

        room = MAX_WAITING // 1000
        await send(range(room + 1))
        ((ticket, rejection),) = (await asyncio.wait_for(answers.get(), 20)).by_ticket
        assert (ticket, rejection.code, rejection.retryable) == (room, Code.BUSY, True)

        await inbox.take(0)
        inbox.done()
        await send([room])
        tickets = []

        async def has_come_in():
            tickets.extend(request.ticket for request in await inbox.take(0))
            inbox.done()
            return room in tickets

        await eventually(has_come_in)
        assert tickets == list(range(tickets[0], room + 1))
