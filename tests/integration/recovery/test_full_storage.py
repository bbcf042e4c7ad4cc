"""Filling the storage of three nodes and of one, and getting out of it."""

import asyncio
from contextlib import asynccontextmanager
from urllib.request import ProxyHandler, build_opener

import pytest

from combex import Client, Code, Rejected, TwoSidedQuote
from combex.book.answers import Accepted
from combex.book.state.order import ExecType
from combex.protocol.endpoints import Role
from combex.protocol.requests import NewOrder
from combex_services.local.exchange import Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.runtime.names import ARCHIVIST, Service
from tests.chaos.cluster import three_nodes
from tests.support.expect import refusal
from tests.support.live import EXPIRY, call, command, eventually, plain_environment, take

NODE_BYTES = 6_000_000


@asynccontextmanager
async def cluster(folder):
    """The account's limit is as deploy/base/nats/start.sh sets it."""
    limited = f'"jetstream": {{"max_file": {NODE_BYTES * 27 // 10}}}'
    async with three_nodes(
        folder,
        more={"jetstream": {"max_file_store": NODE_BYTES}},
        accounts=lambda text: text.replace('"jetstream": "enabled"', limited),
    ) as (_, url):
        yield url, ["--replicas", "3"]


@asynccontextmanager
async def one_node(folder):
    limit = {"jetstream": {"max_file_store": NODE_BYTES}}
    async with embedded_nats(folder, "127.0.0.1", free_port(), limit) as (_, url):
        yield url, ["--max-storage", "1"]


async def fill(trader, used):
    """Requotes fill the journal and no feed. The last are paced, to stay within this small reserve."""
    for price in range(1, 10_000):
        quotes = [TwoSidedQuote.of(call("A", 200 + n), ask=100 + price, size=1) for n in range(100)]
        try:
            await trader.mass_quote("A", EXPIRY, quotes)
        except Rejected as error:
            return error
        if price % 10 == 0:
            await asyncio.sleep(0.02 if await used() < 0.5 else 0.2)
    raise AssertionError("the storage never filled")


@pytest.mark.parametrize("servers", [cluster, one_node])
async def test_orders_are_refused_while_cancels_and_a_backup_work_and_a_trim_ends_it(servers, tmp_path):
    folder, http = DataFolder(tmp_path), f"127.0.0.1:{free_port()}"
    keys = [folder.registry.add(name, Role.TRADER) for name in ("maker", "taker")]

    async def read_metrics():
        with await asyncio.to_thread(build_opener(ProxyHandler({})).open, f"http://{http}/metrics") as page:
            return dict(line.rsplit(" ", 1) for line in page.read().decode().splitlines())

    async def used():
        return float((await read_metrics())["combex_storage_used_ratio"])

    async with (
        servers(folder) as (url, arguments),
        Services(folder, url, [*arguments, "--log-level", "warning"], plain_environment()) as services,
    ):
        await asyncio.gather(
            services.start([Service.KEEPER], "--http", http),
            services.start([Service.GATEWAY, Service.SINGLE_CLEARER]),
        )
        async with (
            await Client.connect(url, keys[0], retry_seconds=0) as maker,
            await Client.connect(url, keys[1], retry_seconds=0) as taker,
        ):
            bid = NewOrder.of("buy", call("B", 100), quantity=1, price=5)
            kept, cancelled = [await taker.place("buy", bid.contract, quantity=1, price=5) for _ in range(2)]
            await maker.mass_quote("B", EXPIRY, [TwoSidedQuote.of(bid.contract, ask=9, size=1)])
            assert (await fill(maker, used)).code is Code.STORAGE_FULL
            refused = await refusal(taker.place("buy", bid.contract, quantity=1, price=5))
            assert (refused.code, refused.retryable) == (Code.STORAGE_FULL, True)
            metrics = await read_metrics()
            assert float(metrics['combex_keeper_notices_total{notice="storage_full"}']) > 0
            assert float(metrics["combex_storage_used_ratio"]) >= 1
            assert float(metrics["combex_ready"]) == 1

            await taker.cancel(cancelled.order_id)
            await maker.mass_quote("B", EXPIRY, [])
            assert await maker.orders("B") == []
            assert (await take(taker.reports(after=0), 3))[-1].exec_type is ExecType.CANCELLED
            login = ("--url", url, "--credentials", folder.registry.service_credentials(ARCHIVIST))
            for action in (("backup", tmp_path / "backup.zip"), ("trim", "--keep-days", 0)):
                done = await command("admin", *action, *login, "--data", tmp_path)
                assert done.status == 0, done.err

            async def sell():
                (result,) = await maker.batch([NewOrder.of("sell", bid.contract, quantity=1, price=5)])
                return isinstance(result, Accepted)

            await eventually(sell)
            (trade,) = await take(taker.reports(after=0), 1, lambda report: report.match_id)
            assert trade.order.order_id == kept.order_id
