import asyncio

from combex_services import keeper
from combex_services.keeper import host
from combex_services.runtime import names
from combex_services.runtime.names import Service
from combex_services.runtime.storage.journal import Journal, load_snapshot
from tests.support.embedded import runtime_for
from tests.support.live import call, eventually


async def test_a_restart_reads_only_the_entries_since_the_last_snapshot(own_exchange, monkeypatch):
    monkeypatch.setattr(host, "SNAPSHOT_EVENTS", 20)
    async with own_exchange(services=[Service.GATEWAY]) as exchange, exchange.store(names.AUDITOR) as store:
        runtime = runtime_for(exchange, Service.KEEPER)
        keeping = asyncio.create_task(runtime.run(keeper.serve))
        alice = await exchange.trader()
        placed = [await alice.place("buy", call("A", 100), quantity=1, price=1) for _ in range(30)]
        await eventually(lambda: load_snapshot(store, "A"))
        runtime.stopping.set()
        await keeping

        journal = await Journal.load(store, "A")
        assert list(journal.book.orders) == [accepted.order_id for accepted in placed]
        assert journal.entries_since_saved == 30 - 19  # The takeover and 19 orders are in the snapshot.
