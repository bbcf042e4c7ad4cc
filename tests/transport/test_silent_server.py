"""A server that goes silent, under TLS; and a login that meets a reload."""

import asyncio
import shutil
import signal
import ssl
from contextlib import suppress

import nats.errors
import pytest

from combex import Client
from combex.protocol.endpoints import Role
from combex.transport.connection import connect, disconnect
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import reload_accounts
from combex_services.runtime.names import Service
from tests.chaos.cluster import three_nodes
from tests.support.certificates import certify
from tests.support.live import eventually, running_exchange

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="certificates need openssl")


@needs_openssl
async def test_a_frozen_node_is_left_even_with_a_full_write_buffer_and_does_not_hold_up_a_close(tmp_path):
    folder, tls = DataFolder(tmp_path), certify(tmp_path)
    key = folder.registry.add("alice", Role.TRADER)
    async with three_nodes(folder, tls=tls) as (nodes, url):
        idle, busy, closing = [
            await connect(url, key, tls_ca=tls.authority, dont_randomize=True) for _ in range(3)
        ]
        frozen = idle.connected_url.port
        nodes[0].send(signal.SIGSTOP)

        async def write(size):
            with suppress(nats.errors.Error):
                await busy.publish("combex.request.tape", bytes(size))

        async def have_moved():
            return all(each.is_connected and each.connected_url.port != frozen for each in (idle, busy))

        # More than the kernel's buffers hold, from more writers than nats-py's queue of them does.
        writers = [asyncio.create_task(write(size)) for size in [900_000] * 20 + [100] * 1100]
        try:
            await asyncio.wait_for(disconnect(closing), 10)
            await eventually(have_moved)
            await asyncio.wait_for(asyncio.gather(*writers, idle.flush(), busy.flush()), 10)
        finally:
            nodes[0].send(signal.SIGCONT)
            await asyncio.gather(disconnect(idle), disconnect(busy))


@needs_openssl
async def test_the_documented_authority_passes_the_strict_checks_of_python_3_13(tmp_path):
    tls = certify(tmp_path)
    strict = ssl.create_default_context(cafile=tls.authority)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tls.certificate, tls.key)
    async with await asyncio.start_server(lambda _, w: w.close(), "127.0.0.1", 0, ssl=server) as listener:
        _, writer = await asyncio.open_connection(*listener.sockets[0].getsockname(), ssl=strict)
        assert writer.get_extra_info("peercert")["issuer"] == ((("commonName", "combex authority"),),)
        writer.close()


async def test_a_client_that_retries_nothing_still_logs_in_while_its_new_account_is_loaded(nats, tmp_path):
    async with running_exchange(nats, tmp_path, services=(Service.GATEWAY, Service.KEEPER)) as exchange:
        for number in range(3):
            key = exchange.folder.registry.add(f"new{number}", Role.TRADER)
            reload_accounts(exchange.server.send)
            async with await Client.connect(exchange.url, key, retry_seconds=0) as client:
                assert await client.orders() == []
