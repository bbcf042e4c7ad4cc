"""`combex audit` as a process, against a real NATS server."""

import asyncio
import json
import sys

from combex_services.local.reach import open_store
from combex_services.runtime import names
from combex_services.runtime.names import Service, Stream
from combex_services.runtime.storage.streams import provision
from tests.support.live import call, running_exchange, take

SERVICES = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)


async def combex_audit(*arguments):
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "combex_services", "audit", *map(str, arguments)),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    output, errors = await process.communicate()
    return process.returncode, output.decode(), errors.decode()


def auditor(exchange):
    return "--url", exchange.url, "--credentials", exchange.folder.registry.service_credentials(names.AUDITOR)


def keepers_store(exchange):
    return open_store(
        Service.KEEPER, exchange.url, exchange.folder.registry.service_credentials(Service.KEEPER)
    )


async def test_a_journal_passes_and_its_copy_with_one_altered_fill_fails(own_exchange, nats, tmp_path):
    async with own_exchange(services=SERVICES) as exchange, keepers_store(exchange) as store:
        alice, bob = await exchange.trader("alice"), await exchange.trader("bob")
        await bob.place("sell", call("A", 100), quantity=1, price=10)
        await bob.place("sell", call("A", 100), quantity=1, price=30)
        await alice.place("buy", call("A", 100), quantity=1, price=12)
        (fill, _) = await take((await exchange.downstream()).fills(), 2)

        (status, output, errors), (_, exported, _) = await asyncio.gather(
            combex_audit(*auditor(exchange), "--json"),
            combex_audit(*auditor(exchange), "--export", fill.match_id),
        )
        assert status == 0, errors
        summary = json.loads(output)
        assert (summary["matches"], summary["shown_best"], summary["fills_compared"]) == (1, 1, 2)
        journal = await store.read(Stream.JOURNAL, names.journal("A"), 0)

    assert "alice" not in exported
    assert "bob" not in exported
    assert [order["price"] for order in json.loads(exported)["orders"]] == ["10", "30", "12"]
    (tmp_path / "auction.json").write_text(exported)
    status, output, _ = await combex_audit("--verify", tmp_path / "auction.json")
    assert (status, "more than 0 above its 2." in output) == (0, True)

    (tmp_path / "copy").mkdir()
    async with running_exchange(nats, tmp_path / "copy", services=()) as copy, keepers_store(copy) as store:
        await provision(store.jetstream, 1)
        for position, stored in enumerate(journal):
            altered = stored.data.replace(b'"last_price":"11"', b'"last_price":"11.5"', 1)
            await store.append(stored.subject, altered, {}, position)
        status, _, errors = await combex_audit(*auditor(copy))

    assert status == 1
    assert f"book A, event {fill.book_sequence + 1}: the trade of order {fill.order_id} is not" in errors
