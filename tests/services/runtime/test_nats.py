"""What the exchange relies on in NATS, and the storage code that stands directly on it."""

import asyncio
import random

import pytest

from combex_services.local.folder import DataFolder
from combex_services.local.reach import open_store
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Queue, Service, Stream
from combex_services.runtime.storage.fence import Fenced, FencedLog
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.store import Conflict, Store, retry_forever
from combex_services.runtime.storage.streams import provision
from tests.chaos.cluster import three_nodes
from tests.support.live import eventually, running_exchange, ticker

LARGE = random.Random(1).randbytes(2_500_000)


@pytest.fixture(scope="module")
async def server(nats, tmp_path_factory):
    async with running_exchange(nats, tmp_path_factory.mktemp("nats"), services=()) as exchange:
        yield exchange


@pytest.fixture
async def store(server):
    async with server.store(Service.KEEPER) as store:
        await provision(store.jetstream, replicas=1)
        yield store


class LosesAcknowledgements(Store):
    """The first write to a subject with `marker` in it is stored, and its writer sees a time-out."""

    def __init__(self, store, marker):
        super().__init__(store.connection)
        self._marker = marker

    async def append(self, subject, *rest):
        sequence = await super().append(subject, *rest)
        if self._marker and self._marker in subject:
            self._marker = None
            raise TimeoutError
        return sequence


async def contents(store, subject):
    return [stored.data for stored in await store.read(Stream.JOURNAL, subject, 0)]


async def check_the_fence(store):
    subject = names.journal(ticker())
    deposed = FencedLog(LosesAcknowledgements(store, subject), Stream.JOURNAL, subject, 0)
    await deposed.append(b"once", {})
    await store.append(names.journal(ticker()), b"another book", {}, 0)
    await FencedLog(store, Stream.JOURNAL, subject, deposed.position).append(b"successor", {})
    for _ in range(2):
        with pytest.raises(Fenced):
            await deposed.append(b"too late", {})

    async def is_whole():
        return await contents(store, subject) == [b"once", b"successor"]

    await eventually(is_whole)


async def test_an_unacknowledged_write_is_stored_once_and_a_deposed_writer_is_refused(store):
    await check_the_fence(store)


async def test_the_fence_holds_on_three_replicas(tmp_path):
    folder = DataFolder(tmp_path)
    seed = folder.registry.service_credentials(Service.KEEPER)
    async with three_nodes(folder) as (_, url), open_store(Service.KEEPER, url, seed) as store:
        await retry_forever(lambda: provision(store.jetstream, replicas=3), "create the streams")
        assert len((await store.jetstream.stream_info(Stream.JOURNAL)).cluster.replicas) == 2
        await check_the_fence(store)


async def test_a_purge_opens_the_fence_unless_it_keeps_the_last_message(server, store):
    subject = names.journal(ticker())
    last = await store.append(subject, b"second", {}, await store.append(subject, b"first", {}, 0))
    async with server.store(names.ARCHIVIST) as archivist:
        await archivist.purge(Stream.JOURNAL, subject, before=last)
        assert await contents(store, subject) == [b"second"]
        with pytest.raises(Conflict):
            await store.append(subject, b"from the start", {}, 0)
        await archivist.purge(Stream.JOURNAL, subject)
    assert await store.append(subject, b"from the start", {}, 0) > last


async def test_the_server_repeats_what_it_stores_and_nothing_that_it_refuses(store):
    subject = names.journal(ticker())
    live = await store.connection.subscribe(names.live(subject))
    first = await store.append(subject, b"first", {}, 0)
    with pytest.raises(Conflict):
        await store.append(subject, b"refused", {}, 0)
    second = await store.append(subject, b"second", {}, first)

    messages = [await live.next_msg(10), await live.next_msg(10)]
    assert [(m.data, int(m.headers["Nats-Sequence"])) for m in messages] == [
        (b"first", first),
        (b"second", second),
    ]


async def test_a_markets_job_takes_the_place_of_the_one_that_waits(store):
    subject = names.job(Queue.SINGLE, ticker())
    for job in (b"old", b"new"):
        await store.overwrite(subject, job)
    assert [stored.data for stored in await store.read(Stream.JOBS, subject, 0)] == [b"new"]


async def test_a_replaced_object_leaves_no_chunks_behind(store):
    async def size():
        return (await store.jetstream.stream_info(Bucket.FAILURES.stream)).state.bytes

    await store.put_object(Bucket.FAILURES, "job", LARGE)
    assert await store.get_object(Bucket.FAILURES, "job") == LARGE
    assert await size() > len(LARGE)
    await store.put_object(Bucket.FAILURES, "job", b"small")
    assert await store.get_object(Bucket.FAILURES, "job") == b"small"
    assert await size() < 1000


async def test_an_object_is_whole_although_the_write_of_its_head_timed_out(store):
    name = ticker()
    await store.put_object(Bucket.ARCHIVE, name, b"old")
    with pytest.raises(TimeoutError):
        await LosesAcknowledgements(store, ".M.").put_object(Bucket.ARCHIVE, name, LARGE)
    assert await asyncio.wait_for(store.get_object(Bucket.ARCHIVE, name), 10) == LARGE


async def test_an_object_never_gives_way_to_an_earlier_version(store):
    archive, name = Objects(store, Bucket.ARCHIVE), ticker()
    for version in (2, 3, 1):
        await archive.put(name, str(version).encode(), version)
    assert await archive.get(name) == b"3"
