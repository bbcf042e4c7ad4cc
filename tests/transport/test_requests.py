"""Requests on a connection, against a real server with no accounts."""

import asyncio
import signal
from types import SimpleNamespace

import nats.errors
import pytest

from combex.transport.nats_client import Connection
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import NatsServer, free_port


@pytest.fixture
async def bare(tmp_path):
    folder, port, errors = DataFolder(tmp_path), free_port(), []
    folder.registry.config.write_text("")
    server, connection, asked = NatsServer(folder, "127.0.0.1", port), Connection(), asyncio.Queue()

    async def note(error):
        errors.append(error)

    await server.launch()
    try:
        await connection.connect(
            f"nats://127.0.0.1:{port}", disconnected_cb=connection.end_requests, error_cb=note
        )
        await connection.listen("ask", asked.put)
        yield SimpleNamespace(server=server, connection=connection, asked=asked, errors=errors)
    finally:
        await connection.close()
        await server.stop()


async def test_each_reply_finds_its_request_in_any_order(bare):
    asking = asyncio.gather(*(bare.connection.request("ask", b"%d" % n, 20) for n in range(50)))
    for message in reversed([await bare.asked.get() for _ in range(50)]):
        await bare.connection.publish(message.reply, message.data + b"!", headers={"A": "b: c"})

    assert [(reply.data, reply.headers) for reply in await asking] == [
        (b"%d!" % n, {"A": "b: c"}) for n in range(50)
    ]


async def test_each_request_times_out_by_its_own_limit(bare):
    patient, hasty, middling = (
        asyncio.create_task(bare.connection.request("ask", timeout=seconds)) for seconds in (600, 0.01, 0.1)
    )
    for asking in (hasty, middling):
        with pytest.raises(nats.errors.TimeoutError):
            await asyncio.wait_for(asking, 20)
    for _ in range(3):
        await bare.connection.publish((await bare.asked.get()).reply, b"late")

    assert (await patient).data == b"late"
    assert not bare.errors


async def test_a_request_that_nobody_hears_fails_at_once(bare):
    with pytest.raises(nats.errors.NoRespondersError):
        await bare.connection.request("nobody", timeout=600)


async def test_a_request_fails_when_its_connection_is_lost(bare):
    asking = asyncio.create_task(bare.connection.request("ask", timeout=600))
    await bare.asked.get()
    bare.server.send(signal.SIGKILL)

    with pytest.raises(nats.errors.StaleConnectionError):
        await asking


async def test_a_cancel_that_comes_with_the_reply_is_not_lost(bare):
    async def cancel(_):
        asking.cancel()

    await bare.connection.listen("cancel", cancel)
    asking = asyncio.create_task(bare.connection.request("ask", timeout=20))
    await bare.connection.publish((await bare.asked.get()).reply)
    await bare.connection.publish("cancel")

    with pytest.raises(asyncio.CancelledError):
        await asking


async def test_a_listener_that_fails_is_reported_and_stops_nothing(bare):
    async def fail(_):
        raise LookupError

    await bare.connection.listen("fail", fail)
    await bare.connection.publish("fail")
    await bare.connection.publish("ask", b"still here")

    assert (await bare.asked.get()).data == b"still here"
    assert [type(error) for error in bare.errors] == [LookupError]
