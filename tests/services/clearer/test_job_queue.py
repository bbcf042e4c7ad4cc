import asyncio
import json
from datetime import date
from types import SimpleNamespace

from combex.book.messages import AuctionJob
from combex.market.order import Market
from combex.market.terms import Terms
from combex_services.clearer.job_queue import JobQueue
from combex_services.keeper.outbox import Outbox
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import MessageBus
from combex_services.runtime.names import Queue, Service, Stream
from combex_services.runtime.solver.job_text import JobWriter, read_head
from combex_services.runtime.solver.jobs import REPLY_HEADER, WAIT_HEADER
from combex_services.runtime.storage.streams import provision
from tests.support.live import eventually


async def test_a_clearer_that_gave_up_a_pull_still_takes_one_job_at_a_time(own_exchange):
    async with (
        own_exchange(services=[]) as exchange,
        exchange.store(Service.KEEPER) as keeper,
        exchange.store(Service.SINGLE_CLEARER) as clearer,
    ):
        await provision(keeper.jetstream, replicas=1)
        jobs = JobQueue(clearer.connection, Queue.SINGLE)
        await jobs.open()
        abandoned = asyncio.create_task(jobs.take())
        await asyncio.sleep(0.3)
        await jobs.give_up_pull()
        assert await abandoned is None
        assert await jobs.take() is None  # Both pulls have now expired.
        taking = asyncio.create_task(eventually(jobs.take))
        for key in "AB":
            await keeper.overwrite(names.job(Queue.SINGLE, key), key.encode())

        assert (await taking).data == b"A"
        await asyncio.sleep(0.1)
        assert (await clearer.jetstream.consumer_info(Stream.JOBS, Queue.SINGLE)).num_pending == 1


def job_for(ticker):
    return AuctionJob(f"{ticker}-1-1", Terms(), Market(date(2030, 6, 21), (ticker,), ()))


async def test_a_job_sent_again_keeps_its_place_and_its_clearer_until_it_is_done(own_exchange):
    async with (
        own_exchange(services=[]) as exchange,
        exchange.store(Service.KEEPER) as keeper,
        exchange.store(Service.SINGLE_CLEARER) as clearer,
    ):
        await provision(keeper.jetstream, replicas=1)
        outboxes = {name: Outbox(MessageBus(keeper.connection, keeper), JobWriter(), name) for name in "AB"}
        for name, outbox in outboxes.items():
            await outbox.send_jobs(SimpleNamespace(jobs=[job_for(name)]))

        async def send_again():
            await outboxes["A"].resend_jobs()
            await asyncio.sleep(0.1)
            return (await clearer.jetstream.consumer_info(Stream.JOBS, Queue.SINGLE)).num_pending

        jobs = JobQueue(clearer.connection, Queue.SINGLE)
        await jobs.open()
        assert await send_again() == 2
        first = await eventually(jobs.take)
        assert (read_head(first.data).attempt, await send_again()) == ("A-1-1", 1)
        await first.ack()  # Its answer is lost.
        await asyncio.sleep(0.1)
        assert await send_again() == 2


async def test_a_job_whose_sender_has_stopped_waiting_is_not_solved(own_exchange):
    async with own_exchange(services=[]) as exchange, exchange.store(Service.KEEPER) as keeper:
        await provision(keeper.jetstream, replicas=1)
        answers, bus = (
            await keeper.connection.subscribe(names.keeper("A")),
            MessageBus(keeper.connection, keeper),
        )
        for ticker, seconds in (("LATE", "0.001"), ("A", "600")):
            headers = {REPLY_HEADER: names.keeper("A"), WAIT_HEADER: seconds}
            await bus.send(names.job(Queue.SINGLE, ticker), job_for(ticker), **headers)
        await exchange.services.start([Service.SINGLE_CLEARER])
        assert json.loads((await answers.next_msg(30)).data)["attempt"] == "A-1-1"
