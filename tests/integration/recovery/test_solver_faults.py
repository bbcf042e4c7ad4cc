import asyncio
import json
import os
import signal
import sys
from contextlib import aclosing
from decimal import Decimal

import pytest

from combex.book.messages import AuctionJob, Failed, Solved
from combex.book.state.order import ExecType
from combex.market.match import Fill, Proof, Proposal, Status
from combex.protocol.codec import decode, encode
from combex_services.runtime.names import Queue, Service, Stream
from combex_services.runtime.solver.jobs import REPLY_HEADER
from combex_services.runtime.solver.process import Solver, SolverDown
from tests.support.live import call, command, descendants, running_exchange, take, ticker


@pytest.fixture(scope="module")
async def market(nats, tmp_path_factory):
    services = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)
    rules = "[single]\ndeadline_seconds = 0.5\n[baskets]\nclearing = 'continuous'"
    async with running_exchange(
        nats, tmp_path_factory.mktemp("solver"), services=services, rules=rules
    ) as exchange:
        yield exchange


@pytest.mark.skipif(sys.platform != "linux", reason="finds the solver's process in /proc")
@pytest.mark.parametrize("fault", ["stalled", "crashed"])
async def test_a_solver_that_stalls_or_crashes_costs_one_attempt(market, fault):
    alice, bob, name = await market.trader(), await market.trader(), ticker()
    clearer = market.services.children["single-clearer-1"]
    clearer_pid, failures = clearer.pid, len(market.logs("job_failed"))
    await alice.place("buy", call(name, 100), quantity=1, price=12)
    (solver,) = descendants(clearer_pid)
    os.kill(solver, signal.SIGSTOP)
    await bob.place("sell", call(name, 100), quantity=1, price=10)
    if fault == "crashed":
        await asyncio.sleep(0.5)
        os.kill(solver, signal.SIGKILL)

    (trade,) = await take(alice.reports(), 1, lambda report: report.exec_type is ExecType.TRADE)
    assert trade.last_price == 11
    (line,) = market.logs("job_failed")[failures:]
    assert fault in line["reason"]
    assert clearer.pid == clearer_pid


async def test_a_solvers_error_is_reported_and_leaves_its_process_running():
    async with aclosing(Solver(combo=False)) as solver:
        for job, cause in ((b"{", "truncated"), (b"[]", "Expected `object`")):
            with pytest.raises(SolverDown, match=cause):
                await solver.solve(job, deadline_seconds=10)


async def test_a_job_that_keeps_failing_is_set_aside_can_be_rerun_and_does_not_stop_its_market(
    market, tmp_path
):
    """The test stands in for the combo clearer, first as a broken one."""
    alice, basket = await market.trader(), f"{ticker()} + {ticker()}"
    async with market.store(Service.COMBO_CLEARER) as store:
        jobs = await store.jetstream.pull_subscribe_bind(Queue.COMBO, Stream.JOBS)

        async def answer(reply_to):
            (message,) = await jobs.fetch(1, timeout=20)
            job = decode(message.data, AuctionJob)
            await message.ack()
            await store.connection.publish(message.headers[REPLY_HEADER], encode(reply_to(job)))
            return job

        def overfill(job):
            fills = (Fill(job.market.orders[0].id, Decimal(2), Decimal(5)),)
            return Solved(job.attempt, proposal(fills))

        first = await alice.place("buy", call(basket, 100), quantity=1, price=5)
        for reply_to in (lambda job: Failed(job.attempt, "broken"), overfill, overfill):
            failed = await answer(reply_to)
        await market.logged("auction_set_aside")
        second = await alice.place("buy", call(basket, 110), quantity=1, price=4)
        next_job = await answer(lambda job: Solved(job.attempt, proposal(())))

    assert [order.id for order in next_job.market.orders] == [first.order_id, second.order_id]
    (line,) = [line for line in market.logs("job_failed") if line["attempt"] == failed.attempt]
    rerun = await command(*line["reproduce"].split()[1:], "--data", market.folder.path, folder=tmp_path)
    assert rerun.status == 0, rerun.err
    assert json.loads(rerun.out)["proposal"]["fills"] == []
    assert decode((tmp_path / f"job-{failed.attempt}.json").read_bytes(), AuctionJob) == failed


def proposal(fills):
    zero = Decimal(0)
    return Proposal(
        fills=fills,
        offset=zero,
        surplus=zero,
        bound=zero,
        status=Status.OPTIMAL,
        proof=Proof.EXACT,
        scenarios=(),
        seconds=0,
    )
