import asyncio

from combex_services.clearer.job_queue import JobQueue
from combex_services.runtime import names
from combex_services.runtime.names import Queue, Service, Stream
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
