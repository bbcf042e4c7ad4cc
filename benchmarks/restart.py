"""How long a keeper takes to restart after a long history, and whether its memory grows with that history.

A real keeper keeps 10,000 orders alive while they are replaced over and over. It is killed just before its
next snapshot is due, which is the worst moment. Memory is read from /proc, so this runs on Linux.
"""

import argparse
import re
import signal
import tempfile
import time
from pathlib import Path

from combex.book.answers import Accepted
from combex.client import Client, Operator
from combex.protocol.endpoints import Role
from combex.protocol.requests import MAX_BATCH, NewOrder, Replacement
from combex_services.keeper.host import SNAPSHOT_EVENTS
from combex_services.local.child import Child
from combex_services.local.exchange import Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.foreground import run_until_stopped
from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service

LIVE_ORDERS = 10_000
STAGES = 5
RULES = "[single]\nclearing = 'manual'\n[limits]\nrequests_per_second = 1000000\n"


def resident_megabytes(keeper: Child) -> float:
    status = Path(f"/proc/{keeper.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1000


async def enter(trader: Client, items: list[NewOrder] | list[Replacement]) -> list[str]:
    results = await trader.batch(items)
    order_ids = [result.order_id for result in results if isinstance(result, Accepted)]
    assert len(order_ids) == len(items), results
    return order_ids


async def restart_seconds(services: Services, operator: Operator) -> float:
    """From the start of a new process, imports included, to the book's first answer."""
    services.children["keeper-1"].send(signal.SIGKILL)
    await services.stop("keeper-1")
    started = time.monotonic()
    await services.start([Service.KEEPER])
    book = await operator.resume("A")
    assert book.open_orders == LIVE_ORDERS
    return time.monotonic() - started


async def measure(services: Services, trader: Client, operator: Operator, events: int) -> None:
    orders = [
        NewOrder.of("buy", f"C(A, {100 + number % 500}, 2130-06-21)", quantity=1, price=1)
        for number in range(LIVE_ORDERS)
    ]
    batches = [await enter(trader, orders[at : at + MAX_BATCH]) for at in range(0, LIVE_ORDERS, MAX_BATCH)]
    baseline = await restart_seconds(services, operator)
    done, total = LIVE_ORDERS, events + SNAPSHOT_EVENTS - MAX_BATCH
    for stage in range(1, STAGES + 1):
        while done < total * stage // STAGES:
            batch = batches[done // MAX_BATCH % len(batches)]
            await enter(trader, [Replacement.of(name, quantity=1, price=1 + done % 7) for name in batch])
            done += MAX_BATCH
        print(f"{done:>9,} events: {resident_megabytes(services.children['keeper-1']):.0f} MB")
    seconds = await restart_seconds(services, operator)
    print(f"restart after {LIVE_ORDERS:,} events: {baseline:.2f} s")
    print(f"restart after {done:,} events: {seconds:.2f} s, {seconds / baseline:.1f} times as long")


async def run(folder: DataFolder, events: int) -> None:
    rules = folder.path / "rules.toml"
    rules.write_text(RULES)
    keys = [folder.registry.add(role, role) for role in (Role.TRADER, Role.OPERATOR)]
    async with (
        embedded_nats(folder, "127.0.0.1", free_port()) as (_, url),
        Services(folder, url, ["--rules", str(rules), "--log-level", "error"]) as services,
    ):
        await services.start([Service.KEEPER, Service.GATEWAY])
        async with (
            await Client.connect(url, keys[0]) as trader,
            await Operator.connect(url, keys[1]) as operator,
        ):
            await measure(services, trader, operator, events)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory(prefix="combex-") as path:
        run_until_stopped(run(DataFolder(Path(path)), parser.parse_args().events), "restart")
