"""The quote publisher with a real solver, which is stopped, killed, or made to hang on one contract."""

import asyncio
import os
import signal
import sys

import pytest

from combex import NewOrder
from combex_services.runtime.names import Service
from tests.support.live import call, descendants, running_exchange, take, ticker

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the solver's process in /proc")

HANGING_SOLVER = """
import sys, time
if sys.orig_argv[-2:] == ["combex_services.runtime.solver.child", "single"]:
    from combex.clearing import Clearer
    quote = Clearer.quote
    def hang(self, market, contracts, *arguments, **options):
        if any(contract.strike == 666 for contract in contracts):
            time.sleep(60)
        return quote(self, market, contracts, *arguments, **options)
    Clearer.quote = hang
"""


@pytest.fixture(scope="module")
async def market(nats, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quotes")
    (folder / "sitecustomize.py").write_text(HANGING_SOLVER)
    services = (Service.GATEWAY, Service.KEEPER, Service.QUOTE_PUBLISHER)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        async with running_exchange(
            nats, folder, services=services, rules="[single]\nclearing = 'manual'"
        ) as exchange:
            yield exchange


async def offer(maker, name, prices):
    await maker.batch([NewOrder.of("sell", call(name, k), quantity=1, price=p) for k, p in prices.items()])


def asks(quotes):
    return [(series.ask, series.implied) for series in quotes.quotes]


async def published(trader, name, expected):
    await take(trader.quotes(name), 1, lambda quotes: asks(quotes) == expected)


@pytest.mark.parametrize("fault", ["stalled", "killed"])
async def test_after_a_solver_fails_listed_prices_stand_in_until_a_retry_needing_no_new_order(market, fault):
    maker, name = await market.trader(), ticker()
    await offer(maker, name, {90: 15})
    await published(maker, name, [(15, True)])
    feed = maker.quotes(name)
    await anext(feed)
    solvers = descendants(market.services.children["quote-publisher-1"].pid)
    for solver in solvers:
        os.kill(solver, signal.SIGSTOP)
    await offer(maker, name, {100: 16})
    if fault == "killed":
        await asyncio.sleep(0.5)
        for solver in solvers:
            os.kill(solver, signal.SIGKILL)
    updates = await take(feed, 2)
    assert list(map(asks, updates)) == [[(15, False), (16, False)], [(15, True), (15, True)]]


async def test_a_quote_that_always_hangs_costs_no_other_quote_market_or_request(market):
    maker, name, other = await market.trader(), ticker(), ticker()
    failures = len(market.logs("quotes_failed"))
    await offer(maker, name, {600: 15, 666: 17, 700: 16})
    await market.logged("quotes_failed", failures + 1)
    await offer(maker, other, {90: 15, 100: 16})
    await published(maker, other, [(15, True), (15, True)])
    assert (await maker.quote(call(other, 95))).ask == 15
    await published(maker, name, [(15, True), (17, False), (15, True)])
    await offer(maker, name, {650: 14})
    await published(maker, name, [(15, True), (14, True), (17, False), (14, True)])
    assert (await maker.quote(call(name, 680))).ask == 14
    assert {line["book"] for line in market.logs("quotes_failed")[failures:]} == {name}
