import asyncio

import aiohttp
import pytest

from combex_services.local.nats_server import free_port
from combex_services.runtime import health, service
from combex_services.runtime.names import Service
from tests.support.embedded import runtime_for
from tests.support.live import eventually


async def test_a_service_is_unready_while_its_second_connection_is_deaf_and_fails_if_it_closes(
    own_exchange, monkeypatch
):
    monkeypatch.setattr(service, "RENEWAL_SECONDS", 1)
    monkeypatch.setattr(health, "UNREADY_AFTER_SECONDS", 1.5)
    states = []

    async def serve(runtime):
        async def becomes(ready):
            return runtime.health.is_ready() == ready

        second = await runtime.connect()
        runtime.health.started = True
        await eventually(lambda: becomes(True))
        second._reading_task.cancel()  # As when nats-py meets something that it can't parse.
        await eventually(lambda: becomes(False))
        states.append((second.is_connected, runtime.connection.is_connected))
        await second.close()
        await asyncio.sleep(20)

    async with own_exchange(services=()) as exchange:
        with pytest.RaisesGroup(ConnectionError, flatten_subgroups=True):
            await runtime_for(exchange, Service.GATEWAY).run(serve)
    assert states == [(True, True)]


async def test_a_service_that_is_starting_is_live_but_not_ready_and_shows_its_metrics():
    port, answers = free_port(), {}
    async with (
        health.serve_health(health.Health(asyncio.Event()), ("127.0.0.1", port)),
        aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session,
    ):
        for path in ("/livez", "/readyz", "/other", "/metrics"):
            async with session.get(path) as response:
                answers[path] = response.status, await response.text()
    assert [status for status, _ in answers.values()] == [200, 503, 404, 200]
    assert response.headers["Content-Type"] == "text/plain; version=0.0.4"
    assert "# TYPE" in answers["/metrics"][1]
