import asyncio
import json
import os
import signal
from decimal import Decimal

import pytest

from combex.market.contract import Contract
from combex.market.terms import Terms
from combex.protocol.replies import SeriesQuote
from combex_services.console import fitter as module
from combex_services.console.documents import to_json
from combex_services.console.fitter import Fitter
from tests.support.live import call


def chain(scale):
    spreads = {90: (14, 15), 100: (8, 9), 110: (4, 5)}
    return [
        SeriesQuote(
            Contract.parse(call("X", strike * scale)),
            *(None, None, Decimal(bid * scale), Decimal(ask * scale)),
            *(False, False, False),
        )
        for strike, (bid, ask) in spreads.items()
    ]


@pytest.fixture
async def fitter():
    fitter = Fitter()
    yield fitter
    await fitter.aclose()


async def fit(fitter, series):
    return json.loads(to_json(await fitter.fit(series, Terms())))


async def test_an_answer_that_nobody_waited_for_is_not_given_to_the_next_market(fitter, monkeypatch):
    assert "3 strikes or more" in await fit(fitter, chain(1)[:2])
    process = fitter._solver.process
    os.kill(process.pid, signal.SIGSTOP)
    fitter._rests_until = 0
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(fit(fitter, chain(1)), 0.05)
    os.kill(process.pid, signal.SIGCONT)
    monkeypatch.setattr(module, "_IDLE_SECONDS", 0.01)
    fitted = await fit(fitter, chain(10))
    value = sum(p * max(0, s - 1000) for s, p in zip(fitted["prices"], fitted["probabilities"], strict=True))
    assert 80 - 1e-3 <= value <= 90 + 1e-3
    assert await asyncio.wait_for(process.wait(), 5) == -signal.SIGKILL  # With no more work, it is let go.


async def test_a_solver_that_stalls_is_ended_and_reported(fitter, monkeypatch):
    monkeypatch.setattr(module, "_DEADLINE_SECONDS", 0.03)
    assert "failed" in await fit(fitter, chain(1))
    assert fitter._solver.process is None
