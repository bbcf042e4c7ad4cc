"""Requests and jobs that get no answer are sent again, without waiting for their time-outs."""

import asyncio
import signal

from combex.book.answers import Accepted, BatchResults
from combex.book.messages import AuctionJob
from combex.protocol.codec import decode
from combex_services.clearer.job_queue import JobQueue
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import Answers, MessageBus, Requests
from combex_services.runtime.names import Queue, Service, Stream
from combex_services.runtime.storage.streams import provision
from tests.support.live import WAIT_SECONDS, call, eventually


async def test_a_gateway_asks_a_books_new_keeper_again_and_finishes_that_before_it_stops(own_exchange):
    async with own_exchange(services=[Service.GATEWAY]) as exchange, exchange.store(Service.KEEPER) as store:
        await provision(store.jetstream, replicas=1)
        bus, mail = MessageBus(store.connection, store), asyncio.Queue()
        await bus.listen(names.keeper("A"), Requests, mail.put_nowait)
        alice = await exchange.trader(retry_seconds=0)
        placing = asyncio.create_task(alice.place("buy", call("A", 100), quantity=1, price=1))
        (first,) = (await asyncio.wait_for(mail.get(), WAIT_SECONDS)).requests
        stopping = asyncio.create_task(exchange.services.stop("gateway-1"))
        await asyncio.sleep(0.2)
        await bus.send(names.TAKEOVERS, "A")
        (second,) = (await asyncio.wait_for(mail.get(), WAIT_SECONDS)).requests
        answer = BatchResults([Accepted("A-2", "x")])
        await bus.send(second.sender, Answers([(second.ticket, answer)]))

        assert second == first
        assert (await placing).order_id == "A-2"
        await stopping
        assert exchange.logs("stopped")


async def test_a_keeper_sends_its_unanswered_jobs_again_when_nats_is_back(own_exchange):
    rules = "[single]\ndeadline_seconds = 3600"
    async with own_exchange(services=[Service.GATEWAY, Service.KEEPER], rules=rules) as exchange:
        alice, bob = await exchange.trader(), await exchange.trader()
        await alice.place("buy", call("A", 100), quantity=1, price=1)
        await bob.place("sell", call("A", 100), quantity=1, price=1)
        async with exchange.store(names.AUDITOR) as store:

            async def job_after(position):
                return await store.read(Stream.JOBS, names.job(Queue.SINGLE, ">"), position)

            (first,) = await eventually(lambda: job_after(0))
            async with exchange.store(Service.SINGLE_CLEARER) as clearer:  # Its answer is lost.
                await (jobs := JobQueue(clearer.connection, Queue.SINGLE)).open()
                await (await eventually(jobs.take)).ack()
                await clearer.connection.flush()
            exchange.server.send(signal.SIGTERM)
            (second,) = await eventually(lambda: job_after(first.sequence))
        assert decode(second.data, AuctionJob) == decode(first.data, AuctionJob)
