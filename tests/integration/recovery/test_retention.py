"""Trimming by the rules, and what goes on after it."""

import asyncio
import signal
import time
from datetime import UTC, datetime
from types import SimpleNamespace

from combex.book.rules import Rules
from combex_services.ledger.service import LedgerService
from combex_services.ops.archive.hold import holding_trims
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from combex_services.runtime.names import Service, Stream
from combex_services.runtime.service import background
from combex_services.runtime.storage.trim import trim_feed
from tests.support.expect import holdings, refusal
from tests.support.live import EXPIRY, call, command, eventually, running_exchange, take

SERVICES = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)
READERS = (Service.LEDGER, Service.QUOTE_PUBLISHER)
FEEDS = "[retention]\nreports_days = 1e-5\nfills_days = 1e-5\ntape_days = 1e-5\n"
CALL = call("A", 100)


async def trade(buyer, seller, operator, numbers):
    for number in numbers:
        await seller.place("sell", CALL, quantity=1, price=number)
        await buyer.place("buy", CALL, quantity=1, price=number)
        await take(operator.fills(2 * number - 1, skip_gone=True), 1)


async def stored(store, stream):
    return (await store.jetstream.stream_info(stream)).state.messages


async def shrunk(store, stream, count):
    async def has_shrunk():
        return await stored(store, stream) == count

    await eventually(has_shrunk)


async def test_all_is_trimmed_but_what_the_ledger_needs_and_a_backup_of_the_rest_is_whole(nats, tmp_path):
    live, copy, file = tmp_path / "live", tmp_path / "copy", tmp_path / "backup.zip"
    live.mkdir()
    async with (
        running_exchange(nats, live, rules=FEEDS + "journal_days = 1e-5", services=SERVICES) as exchange,
        exchange.store(names.ARCHIVIST) as store,
    ):
        alice, bob = await exchange.trader("alice"), await exchange.trader()
        operator = await exchange.operator()
        async with holding_trims(store):
            await trade(alice, bob, operator, (1, 2, 3))
            await asyncio.sleep(3.5)
            assert await stored(store, Stream.TAPE) == 3
        for stream, count in ((Stream.TAPE, 1), (Stream.REPORTS, 2), (Stream.JOURNAL, 1)):
            await shrunk(store, stream, count)
        await trim_feed(store, Stream.FILLS, datetime.now(UTC))
        assert await stored(store, Stream.FILLS) == 3, "no ledger has saved them"

        gone = await refusal(take(alice.tape(after=1), 1))
        assert (gone.code, gone.retryable) == ("gone", False)
        assert "read on after 2" in str(gone)
        assert (await refusal(alice.fills())).code == "gone"
        for feed in (alice.tape(after=2), alice.tape(after=0, skip_gone=True)):
            assert (await take(feed, 1))[0].sequence == 3

        await exchange.services.start(READERS)
        await exchange.logged("fills_summed_up", 2)
        await shrunk(store, Stream.FILLS, 1)
        exchange.services.children["keeper-1"].send(signal.SIGKILL)
        await trade(alice, bob, operator, [4])
        backup = await command("admin", "backup", file, "--data", live)
        assert backup.status == 0, backup.err

    assert (await command("admin", "restore", file, "--data", copy)).status == 0
    async with running_exchange(nats, copy, services=(*SERVICES, *READERS)) as exchange:
        operator = await exchange.operator()
        statement = await operator.statement("alice")
        assert (statement.cash, holdings(statement)) == (-(1 + 2 + 3 + 4), {CALL: 4})
        (series,) = (await operator.latest_depth("A", EXPIRY)).series
        assert series.last.price == 4
        assert series.volume == 4
        await trade(await exchange.trader(), await exchange.trader(), operator, [5])
        async with exchange.store(names.AUDITOR) as store:
            summary = (await inspect(store)).finish()
        assert summary.fills_compared >= 2
        assert summary.fills_not_relayed == 0


async def test_a_ledger_that_a_trim_overtakes_agrees_and_a_longer_journal_passes_its_audit(own_exchange):
    async with (
        own_exchange(rules=FEEDS, services=(*SERVICES, Service.LEDGER)) as exchange,
        exchange.store(names.AUDITOR) as store,
    ):
        alice, bob = await exchange.trader("alice"), await exchange.trader()
        operator = await exchange.operator()
        await trade(alice, bob, operator, (1, 2, 3))
        await shrunk(store, Stream.FILLS, 1)
        summary = (await inspect(store)).finish()
        assert (summary.fills_compared, summary.fills_not_relayed) == (2, 0)

        async with exchange.store(Service.LEDGER) as own:
            runtime = SimpleNamespace(
                store=own, now=time.time, rules=Rules(), health=SimpleNamespace(started=False)
            )
            behind = LedgerService(runtime)  # With no snapshot loaded, as if it had stood still.
            async with background(behind.follow_fills()):
                await behind.catch_up()
                statement = await behind.statement(b'{"account": "alice"}')
        assert statement.cash == -6
