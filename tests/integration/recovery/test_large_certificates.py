"""The tests stand in for the combo clearer, and pad the real solver's certificates."""

import asyncio
import json
import os
import signal
import sys
from contextlib import asynccontextmanager

import pytest
from msgspec.structs import replace

from combex.book.messages import AuctionJob
from combex.book.state.order import ExecType
from combex.certificate.format import MAX_BYTES
from combex.protocol.codec import decode, encode
from combex_services.keeper import verifier
from combex_services.runtime.messaging.bus import MessageBus
from combex_services.runtime.names import Queue, Service, Stream
from combex_services.runtime.solver.jobs import REPLY_HEADER
from tests.book import lies
from tests.book.harness import KeeperHarness, across_books
from tests.book.solving import solve
from tests.support.live import call, command, descendants, running_exchange, take, ticker

LARGE = 3_000_000  # Past one NATS message.


@pytest.fixture(scope="module")
async def market(nats, tmp_path_factory):
    services = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)
    rules = "[baskets]\nclearing = 'continuous'"
    async with running_exchange(nats, tmp_path_factory.mktemp("large"), services=services, rules=rules) as it:
        yield it


@asynccontextmanager
async def crossed_spread(market):
    """Gives the buyer, and a function that answers the next job that can trade."""
    alice, bob, basket = await market.trader(), await market.trader(), f"{ticker()} + {ticker()}"
    await alice.place("buy", call(basket, 100), quantity=1, price=15)
    await bob.place("sell", call(basket, 110), quantity=1, price=2)
    async with market.store(Service.COMBO_CLEARER) as store:
        jobs = await store.jetstream.pull_subscribe_bind(Queue.COMBO, Stream.JOBS)

        async def answer(change):
            while True:
                (message,) = await jobs.fetch(1, timeout=20)
                await message.ack()
                solved = solve(decode(message.data, AuctionJob))
                if trades := solved.proposal.fills:
                    solved = replace(solved, proposal=change(solved.proposal))
                await MessageBus(store.connection, store).send(message.headers[REPLY_HEADER], solved)
                if trades:
                    return

        yield alice, answer


async def next_trade(trader):
    (trade,) = await take(trader.reports(), 1, lambda report: report.exec_type is ExecType.TRADE)
    return trade


async def test_a_large_certificate_is_checked_backed_up_and_exported_but_not_on_the_tape(market, tmp_path):
    async with crossed_spread(market) as (alice, answer):
        await answer(lambda proposal: lies.padded(lies.lowered(proposal), LARGE))
        await answer(lambda proposal: lies.padded(proposal, MAX_BYTES))
        await answer(lambda proposal: lies.padded(proposal, LARGE))
        match_id = (await next_trade(alice)).match_id
    lowered, too_large = (line["reason"] for line in (await market.logged("attempt_failed", 2))[-2:])
    assert "above the offset" in lowered
    assert f"more than {MAX_BYTES} bytes" in too_large
    (trade,) = await take(alice.tape(after=0), 1, lambda trade: trade.match_id == match_id)
    assert (trade.certified, trade.offset) == (True, 10)
    assert len(encode(trade)) < 2000

    backup, restored, file = tmp_path / "backup.zip", tmp_path / "restored", tmp_path / "match.json"
    assert (await command("admin", "backup", backup, "--data", market.folder.path)).status == 0
    assert (await command("admin", "restore", backup, "--data", restored)).status == 0
    exported = await command("audit", "--export", match_id, "--data", restored)
    assert LARGE < len(exported.out) < LARGE + 5000
    file.write_text(exported.out)
    assert json.loads((await command("audit", "--verify", file, "--json")).out)["worst_case_proved"]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the child process in /proc")
async def test_trading_goes_on_while_a_check_stalls_and_its_crash_costs_one_attempt(market):
    async with crossed_spread(market) as (alice, answer):
        await answer(lambda proposal: lies.padded(proposal, LARGE))
        await next_trade(alice)
    (child,) = descendants(market.services.children["keeper-1"].pid)
    os.kill(child, signal.SIGSTOP)
    async with crossed_spread(market) as (alice, answer):
        await answer(lambda proposal: lies.padded(proposal, LARGE))
        carol, dave, name = await market.trader(), await market.trader(), ticker()
        await asyncio.sleep(0.5)
        for underlying in (name, f"{ticker()} + {ticker()}"):
            await carol.cancel((await carol.place("buy", call(underlying, 90), quantity=1, price=1)).order_id)
        await carol.place("buy", call(name, 100), quantity=1, price=12)
        await dave.place("sell", call(name, 100), quantity=1, price=10)
        assert (await next_trade(dave)).last_price == 11
        assert await alice.fills() == []

        os.kill(child, signal.SIGKILL)
        await answer(lambda proposal: lies.padded(proposal, LARGE))
        await next_trade(alice)
    assert "crashed" in market.logs("attempt_failed")[-1]["reason"]


def test_certificates_wait_for_the_child_only_up_to_a_limit(monkeypatch):
    harness = KeeperHarness()
    across_books(harness)
    solved = solve(harness.jobs.pop()[1])
    solved = replace(solved, proposal=lies.padded(solved.proposal, 10_000))
    monkeypatch.setattr(verifier, "MAX_WAITING_BYTES", 25_000)
    queue = verifier.Verifier()
    taken = [queue.submit(replace(solved, attempt=attempt), print) is not None for attempt in "aabc"]
    assert taken == [True, False, True, False]
