"""Trade on a three-node cluster while its processes are killed and frozen, then check the promises."""

import argparse
import asyncio
import shutil
import signal
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from random import Random

from combex.client import Client, Operator
from combex.protocol.endpoints import Role
from combex_services.local.folder import DataFolder
from combex_services.local.foreground import run_until_stopped
from combex_services.runtime.logs import configure_logs
from combex_services.runtime.names import AUDITOR
from combex_services.runtime.service import background
from tests.chaos.cluster import clustered_exchange
from tests.chaos.faults import PAUSE_SECONDS, inflict, time_takeover
from tests.chaos.load import Trader
from tests.chaos.verdict import findings

TRADERS = ("ann", "ben", "cat", "dan", "eve", "fay")
TAKEOVER_SECONDS = 15
SETTLE_SECONDS = 60
SPARE_SECONDS = 600


async def run(folder, count, seed):
    configure_logs("chaos", "chaos", "error")  # Restarts are expected here.
    keys = {name: folder.registry.add(name, Role.TRADER) for name in TRADERS}
    operator_key = folder.registry.add("operator", Role.OPERATOR)
    async with asyncio.timeout(SPARE_SECONDS + 2 * PAUSE_SECONDS * count), AsyncExitStack() as stack:
        exchange = await stack.enter_async_context(clustered_exchange(folder))

        async def join(kind, key):
            return await stack.enter_async_context(await kind.connect(exchange.url, key, retry_seconds=90))

        operator = await join(Operator, operator_key)
        traders = [Trader(name, await join(Client, keys[name]), Random(f"{seed} {name}")) for name in TRADERS]
        fills = []

        async def follow_fills():
            async for fill in operator.fills():
                fills.append(fill)

        async with background(follow_fills(), *(trader.listen() for trader in traders)):
            takeovers, tally = await trade_through_faults(exchange, operator, traders, count, Random(seed))
            found = await settle(operator, traders, fills)
        found["audit failures"] = await audit(exchange)
    found["slow takeovers"] = [way for way, seconds in takeovers.items() if seconds > TAKEOVER_SECONDS]
    return show(traders, fills, tally, takeovers, found)


async def trade_through_faults(exchange, operator, traders, count, random):
    stopping = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        for trader in traders:
            group.create_task(trader.trade(stopping))
        group.create_task(traders[-1].churn(stopping))
        takeovers = {}
        for way, number in (("dead", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
            await asyncio.sleep(3)
            takeovers[way] = await time_takeover(exchange, operator, *traders[:2], number)
        tally = await inflict(exchange, count, random)
        stopping.set()
    return takeovers, tally


async def settle(operator, traders, fills):
    """Reports may still be on their way, so a finding counts only if it lasts."""
    give_up_at = time.monotonic() + SETTLE_SECONDS
    for book in (status := await operator.status()).silent_books + [book.book for book in status.books]:
        await operator.halt(book)
    while True:
        status = await operator.status()
        found = await findings(traders, fills)
        found["stuck books"] = status.silent_books + [book.book for book in status.books if book.holds]
        if not any(found.values()) or time.monotonic() > give_up_at:
            return found
        await asyncio.sleep(1)


async def audit(exchange):
    seed = exchange.folder.registry.service_credentials(AUDITOR)
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "combex_services", "audit", "--url", exchange.url, "--credentials", seed
    )
    return [f"exit status {process.returncode}"] if await process.wait() else []


def show(traders, fills, tally, takeovers, found):
    matches = {fill.match_id for fill in fills}
    across = {fill.match_id for fill in fills if not fill.order_id.startswith(f"{fill.book}-")}
    for kind in sorted({kind for kind, _ in tally}):
        print(f"{kind}: killed {tally[kind, 'kill']} times, frozen {tally[kind, 'freeze']} times")
    orders = sum(len(trader.acknowledged) for trader in traders)
    print(f"{tally.total()} faults, {orders} acknowledged orders, {len(fills)} fills")
    print(f"{len(matches)} matches, {len(across)} of them across books")
    for way, seconds in takeovers.items():
        print(f"a {way} keeper's books traded again after {seconds:.1f} s")
    for name, faults in found.items():
        print(f"{name}: {len(faults)}", *faults[:10], sep="\n  ")
    return bool(across) and not any(found.values())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument(
        "--seed", type=int, default=1, help="seeds the orders and faults; timing still varies"
    )
    options = parser.parse_args()
    path = Path(tempfile.mkdtemp(prefix="combex-chaos-"))
    print(f"Data and logs are in {path}, which stays if the run fails.", flush=True)
    passed = run_until_stopped(run(DataFolder(path), options.faults, options.seed), "chaos")
    print("passed" if passed else "FAILED")
    if passed:
        shutil.rmtree(path)
    sys.exit(not passed)


main()
