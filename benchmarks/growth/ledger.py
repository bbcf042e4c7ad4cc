"""How long a ledger takes to start after many fills, with its snapshot and without."""

import argparse
import random
import signal
import tempfile
import time
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import psutil
import uvloop

from combex import Contract, Operator, Side
from combex.protocol.codec import encode
from combex.protocol.endpoints import Role
from combex.protocol.feeds import FORMAT, Execution, Records
from combex.transport.retry import Backoff
from combex_services.local.exchange import Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.local.reach import open_store
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Service, Stream
from combex_services.runtime.storage.feeds import LATEST_HEADER
from combex_services.runtime.storage.fill_reader import saved_position
from combex_services.runtime.storage.store import Store

ACCOUNTS = [f"trader{number}" for number in range(100)]
CONTRACTS = [Contract("call", f"T{n % 20}", 100 + n // 20, "2130-06-21") for n in range(1000)]
UNSAVED = 10_000
"""A thousand fills a second, for as long as a ledger goes between snapshots."""
_PAGE = 2000
_POLLS = 1000


async def write_fills(store: Store, first: int, count: int) -> int:
    """Each buys one contract at 1. Gives how many are the first account's."""
    draw, now, one, own = random.Random(first), datetime.now(UTC), Decimal(1), 0
    position = await store.head(Stream.FILLS)
    for start in range(first, first + count, _PAGE):
        accounts, contracts = draw.choices(ACCOUNTS, k=_PAGE), draw.choices(CONTRACTS, k=_PAGE)
        fills = [
            Execution(n, now, "T", n, f"T-m{n}", 1, f"T-{n}", account, contract, Side.BUY, one, one)
            for n, (account, contract) in enumerate(zip(accounts, contracts, strict=True), start + 1)
        ]
        own += accounts.count(ACCOUNTS[0])
        data = encode(Records(FORMAT, start + _PAGE, fills))
        position = await store.append(names.FILLS, data, {LATEST_HEADER: str(start + _PAGE)}, position)
    return own


async def start(services: Services, operator: Operator, label: str, bought: int) -> float:
    began = time.monotonic()
    await services.start([Service.LEDGER])
    seconds, used = (
        time.monotonic() - began,
        sum(psutil.Process(services.children["ledger-1"].pid).cpu_times()[:2]),
    )
    assert (await operator.statement(ACCOUNTS[0])).cash == -bought
    print(f"{label}: ready in {seconds:.2f} s, with {used:.2f} s of processor time")
    return used


async def run(folder: DataFolder, fills: int) -> None:
    key = folder.registry.add("boss", Role.OPERATOR)
    async with (
        embedded_nats(folder, "127.0.0.1", free_port()) as (_, url),
        Services(folder, url, ["--log-level", "error"]) as services,
        open_store(Service.KEEPER, url, folder.registry.service_credentials(Service.KEEPER)) as store,
    ):
        await services.start([Service.KEEPER, Service.GATEWAY])
        async with await Operator.connect(url, key) as operator:
            bought = await write_fills(store, 0, fills)
            slow = await start(services, operator, f"{fills:,} fills and no snapshot", bought)
            for _ in range(_POLLS):
                if await saved_position(store, Bucket.LEDGER) == await store.head(Stream.FILLS):
                    break
                await Backoff(0.2).wait()
            services.children["ledger-1"].send(signal.SIGKILL)
            await services.stop("ledger-1")
            bought += await write_fills(store, fills, UNSAVED)
            quick = await start(services, operator, f"a snapshot and {UNSAVED:,} more", bought)
            print(f"{slow / quick:.1f} times less processor time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fills", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory(prefix="combex-") as path:
        uvloop.run(run(DataFolder(Path(path)), parser.parse_args().fills))
