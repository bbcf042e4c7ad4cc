"""One exchange with a long history: large entries, a backup, and a trim."""

import asyncio
import signal
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from combex.book.state.order import ExecType
from combex.client import Client
from combex.protocol.codec import MAX_PAYLOAD_BYTES
from combex.protocol.requests import NewOrder
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Service, Stream
from combex_services.runtime.service import background
from combex_services.runtime.storage.claim_check import CLAIM_HEADER, CLAIM_PREFIX
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.trim import trim
from tests.support.live import call, command, eventually, running_exchange, take

SERVICES = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)
RULES = "[single]\nclearing = 'manual'\ndeadline_seconds = 30\n[limits]\nrequests_per_second = 1000000"
LONG = "ABCDEFGHIJKLMNOP"
BIDS, IDLE_BIDS = 4000, 5000


@pytest.fixture(scope="module")
async def history(nats, tmp_path_factory):
    async with running_exchange(
        nats, tmp_path_factory.mktemp("long"), services=SERVICES, rules=RULES
    ) as exchange:
        alice, bob, operator = (
            await exchange.trader("alice"),
            await exchange.trader("bob"),
            await exchange.operator(),
        )
        kept = await alice.place("buy", call("K", 100), quantity=1, price=7, client_order_id="kept")
        for price, count in ((12, BIDS), (1, IDLE_BIDS)):
            for _ in range(count // 1000):
                await alice.batch(
                    [NewOrder.of("buy", call(LONG, 100), quantity=1, price=price) for _ in range(1000)]
                )
        await bob.place("sell", call(LONG, 100), quantity=BIDS, price=12)
        (result,) = (await operator.auction(LONG)).results
        cancelled = await alice.cancel_all(LONG)
        yield SimpleNamespace(exchange=exchange, alice=alice, kept=kept, result=result, cancelled=cancelled)


async def journal(store):
    stored = []
    while run := await store.read(Stream.JOURNAL, names.journal(">"), stored[-1].sequence if stored else 0):
        stored += run
    return stored


async def test_a_book_a_match_and_a_cancel_all_too_large_for_a_message_are_cleared_stored_and_reported(
    history,
):
    assert (history.result.fill_count, history.cancelled) == (BIDS + 1, IDLE_BIDS)
    reports = await take(history.alice.reports(), 1 + 2 * (BIDS + IDLE_BIDS))
    assert sum(report.exec_type is ExecType.TRADE for report in reports) == BIDS
    assert sum(report.exec_type is ExecType.CANCELLED for report in reports) == IDLE_BIDS
    async with history.exchange.store(Service.KEEPER) as store:
        assert sum(CLAIM_HEADER in stored.headers for stored in await journal(store)) == 2
        assert (await store.jetstream.stream_info(Bucket.CLAIMS.stream)).state.bytes > MAX_PAYLOAD_BYTES


async def test_a_backup_taken_while_orders_come_in_restores_an_exchange_that_trades_on(
    history, nats, tmp_path
):
    live, file, restored = history.exchange, tmp_path / "backup.zip", tmp_path / "restored"
    busy, acknowledged = await live.trader("busy"), []

    async def keep_placing():
        while True:
            acknowledged.append((await busy.place("buy", call("B", 1), quantity=1, price=1)).order_id)
            await asyncio.sleep(0.01)

    async with background(keep_placing()):
        await take(busy.reports(), 3)
        before = len(acknowledged)
        backup = await command("admin", "backup", file, "--data", live.folder.path)
    assert backup.status == 0, backup.err
    assert live.folder.registry.credentials("alice").read_bytes().strip() not in file.read_bytes()
    restore = await command("admin", "restore", file, "--data", restored)
    assert restore.status == 0, restore.err

    async with (
        running_exchange(nats, restored, services=SERVICES) as exchange,
        await Client.connect(exchange.url, live.folder.registry.credentials("busy")) as busy_again,
    ):
        orders = [order.order_id for order in await busy_again.orders()]
        assert before <= len(orders)
        assert orders[: len(acknowledged)] == acknowledged[: len(orders)]
        seller, downstream = await exchange.trader(), await exchange.downstream()
        sold = await seller.place("sell", call("K", 100), quantity=1, price=7)
        fills = await take(downstream.fills(after=BIDS + 1), 2)
        assert {fill.order_id for fill in fills} == {history.kept.order_id, sold.order_id}
        reports = await take(busy_again.reports(after=0), len(orders))
        assert [report.order.order_id for report in reports] == orders


async def test_restore_refuses_a_folder_with_an_exchange_in_it_and_a_damaged_file(history, tmp_path):
    file, data = tmp_path / "backup.zip", history.exchange.folder.path
    await command("admin", "backup", file, "--data", data)
    occupied = await command("admin", "restore", file, "--data", data)
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    damaged = await command("admin", "restore", file, "--data", tmp_path / "new")

    assert (occupied.status, damaged.status) == (2, 2)
    assert "holds an exchange already" in occupied.err
    assert "is damaged" in damaged.err
    assert not (tmp_path / "new").exists()


async def test_a_trim_removes_only_old_relayed_entries_and_everything_goes_on_without_them(history):
    exchange, alice = history.exchange, history.alice
    await alice.place("buy", call(LONG, 100), quantity=1, price=1)
    async with exchange.store(names.ARCHIVIST) as store, exchange.store(Service.KEEPER) as keeper:

        async def is_relayed():
            mark = await store.last(Stream.BOOKMARKS, names.RELAY_BOOKMARK)
            return mark and int(mark.data) == await store.head(Stream.JOURNAL) and mark

        mark = await eventually(is_relayed)
        whole = await journal(store)
        assert await trim(store, datetime.now(UTC) - timedelta(days=1)) == 0
        await keeper.overwrite(names.RELAY_BOOKMARK, b"0")
        assert await trim(store, datetime.now(UTC)) == 0
        await keeper.overwrite(names.RELAY_BOOKMARK, mark.data)

        trimmed = await command("admin", "trim", "--keep-days", 0, "--data", exchange.folder.path)
        lasts = {stored.subject: stored.sequence for stored in whole}
        assert trimmed.out == f"Removed {len(whole) - len(lasts)} journal entries.\n"
        assert [stored.sequence for stored in await journal(store)] == sorted(lasts.values())
        assert await Objects(store, Bucket.ARCHIVE).versions(CLAIM_PREFIX) == {}

        exchange.services.children["keeper-1"].send(signal.SIGKILL)
        await exchange.services.start([Service.QUOTE_PUBLISHER])
        assert (
            await alice.place("buy", call("K", 100), quantity=1, price=7, client_order_id="kept")
            == history.kept
        )
        assert {(LONG, 1), ("K", 1)} <= {
            (market.book, market.open_orders) for market in await alice.markets()
        }
        assert (await take(alice.reports(after=0), 1))[0].order.order_id == history.kept.order_id
        assert (await inspect(store)).finish().started_from_snapshot.keys() >= {LONG}
