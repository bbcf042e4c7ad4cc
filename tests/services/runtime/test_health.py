import asyncio

import pytest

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

        door = await runtime.connect()
        runtime.health.started = True
        await eventually(lambda: becomes(True))
        door._reading_task.cancel()  # As when nats-py meets something that it can't parse.
        await eventually(lambda: becomes(False))
        states.append((door.is_connected, runtime.connection.is_connected))
        await door.close()
        await asyncio.sleep(20)

    async with own_exchange(services=()) as exchange:
        with pytest.RaisesGroup(ConnectionError, flatten_subgroups=True):
            await runtime_for(exchange, Service.GATEWAY).run(serve)
    assert states == [(True, True)]
