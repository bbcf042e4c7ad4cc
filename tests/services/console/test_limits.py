import asyncio
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import TestClient, TestServer

from combex.market.rejection import Code, Rejected
from combex_services.console import channels, site
from combex_services.console.channels import Channels
from combex_services.console.site import visitor_limiter
from tests.services.console.serving import next_event
from tests.support.live import eventually


def admitted(limiter, visitors, now):
    count = 0
    for visitor in visitors:
        try:
            limiter.spend(visitor, now)
            count += 1
        except Rejected:
            pass
    return count


def test_a_visitor_gets_a_burst_and_then_a_steady_rate():
    limiter = visitor_limiter("quotes", each=(1, 5), overall=(100, 100))
    assert [admitted(limiter, "a" * 20, now) for now in (0, 0.5, 2, 1000)] == [5, 0, 2, 5]


def test_an_eager_visitor_leaves_the_rest_to_others_who_share_one_limit():
    limiter = visitor_limiter("quotes", each=(1, 2), overall=(4, 6))
    assert admitted(limiter, "a" * 100, now=0) == 2
    assert admitted(limiter, "bcdefghij", now=0) == 4
    assert admitted(limiter, "klmnopqrs", now=1) == 4


class Counter:
    """A source that counts how many of it are running."""

    running = 0

    async def __call__(self):
        self.running += 1
        try:
            yield "hello"
            await asyncio.Event().wait()
        finally:
            self.running -= 1


async def test_viewers_are_bounded_and_share_sources_that_stop_when_the_last_one_leaves(monkeypatch):
    monkeypatch.setattr(site, "MAX_VIEWERS", 3)
    markets = Counter()
    window = SimpleNamespace(watch_markets=markets, watch_tape=Counter(), watch_health=Counter())
    application = site.Site(window, Channels()).application()
    async with TestClient(TestServer(application)) as visitor:
        assert markets.running == 0
        streams = [await visitor.get("/events") for _ in range(3)]
        assert [await next_event(stream, "markets") for stream in streams] == ["hello"] * 3
        assert markets.running == 1
        assert (await visitor.get("/events")).status == 503
        for stream in streams:
            stream.close()

        async def has_stopped():
            return markets.running == 0

        await eventually(has_stopped)
        assert (await visitor.get("/events")).status == 200


@pytest.mark.parametrize("fault", [Rejected(Code.UNAVAILABLE, None, "secret"), KeyError("secret")])
async def test_a_source_that_fails_says_so_and_is_started_again(monkeypatch, fault):
    monkeypatch.setattr(channels, "_RETRY_SECONDS", 0.01)
    faults, changed, seen = [fault], asyncio.Event(), []

    async def source():
        if faults:
            raise faults.pop()
        yield 7

    with Channels().watch("name", source, changed) as channel:
        while b'{"value":7}' not in seen:
            await changed.wait()
            changed.clear()
            seen.append(channel.latest())
    assert seen[0].startswith(b'{"problem":')
    assert b"secret" not in seen[0]
