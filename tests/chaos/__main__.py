"""Trade on three nodes while processes are killed, frozen and cut off, then check the promises."""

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

from combex.book.names import COLLATERAL
from combex.client import Client, Operator
from combex.protocol.endpoints import Role
from combex_services.local.folder import DataFolder
from combex_services.local.foreground import run_until_stopped
from combex_services.runtime.logs import configure_logs
from combex_services.runtime.names import AUDITOR
from combex_services.runtime.service import background
from tests.chaos.cluster import clustered_exchange
from tests.chaos.faults import PAUSE_SECONDS, WAYS, inflict, node_lost
from tests.chaos.load import Trader
from tests.chaos.network import own_network
from tests.chaos.recovery import journal_leader, time_takeover, time_trading
from tests.chaos.treasury import Treasurer
from tests.chaos.verdict import findings

TRADERS = ("ann", "ben", "cat", "dan", "eve", "fay")
"""They have ample collateral, since their orders time the recoveries."""
TIGHT_TRADERS = ("tia", "tom")
MAKERS = ("max", "mia")
RESUME_SECONDS = 15
SETTLE_SECONDS = 60
SPARE_SECONDS = 600


async def run(folder, network, count, seed):
    configure_logs("chaos", "chaos", "error")  # Restarts are expected here.
    keys = {name: folder.registry.add(name, Role.TRADER) for name in TRADERS + TIGHT_TRADERS + MAKERS}
    operator_key = folder.registry.add("operator", Role.OPERATOR)
    async with asyncio.timeout(SPARE_SECONDS + 2 * PAUSE_SECONDS * count), AsyncExitStack() as stack:
        exchange = await stack.enter_async_context(clustered_exchange(folder, network))

        async def join(kind, key):
            session = await kind.connect(exchange.url, key, tls_ca=exchange.ca, retry_seconds=90)
            return await stack.enter_async_context(session)

        operator = await join(Operator, operator_key)
        traders = [Trader(name, await join(Client, keys[name]), Random(f"{seed} {name}")) for name in keys]
        treasurer = Treasurer(operator, list(keys), Random(f"{seed} treasurer"))
        await treasurer.open_accounts()
        fills = []

        async def follow_fills():
            async for fill in operator.fills():
                fills.append(fill)

        async with background(follow_fills(), *(trader.listen() for trader in traders)):
            pauses, tally = await trade_through_faults(
                exchange, operator, treasurer, traders, count, Random(seed)
            )
            found = await settle(operator, traders, fills)
            found["collateral errors"] = await treasurer.close_accounts(traders)
        found["audit failures"] = await audit(exchange)
    found["slow to resume"] = [fault for fault, seconds in pauses.items() if seconds > RESUME_SECONDS]
    return show(traders, treasurer, fills, tally, pauses, found)


async def trade_through_faults(exchange, operator, treasurer, traders, count, random):
    stopping = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        for trader in traders:
            group.create_task((trader.make_markets if trader.name in MAKERS else trader.trade)(stopping))
        group.create_task(traders[0].churn(stopping))
        group.create_task(treasurer.work(stopping))
        pauses = {}
        async for fault, seconds in time_faults(exchange, operator, traders[: len(TRADERS)]):
            print(f"{time.strftime('%T')} {fault}: trading resumed after {seconds:.1f} s", flush=True)
            pauses[fault] = seconds
        tally = await inflict(exchange, count, random)
        stopping.set()
    return pauses, tally


async def time_faults(exchange, operator, traders):
    await time_trading(traders)
    for way in (*WAYS, *exchange.network.cuts):
        async with node_lost(exchange, await journal_leader(exchange), way):
            yield f"{way} the journal's leader", await time_trading(traders)
        await asyncio.sleep(3)
    await journal_leader(exchange)
    for way, number in zip(WAYS, (signal.SIGKILL, signal.SIGSTOP), strict=True):
        await time_trading(traders)
        yield f"{way} a keeper", await time_takeover(exchange, operator, traders, number)


async def settle(operator, traders, fills):
    """Reports may still be on their way, so a finding counts only if it lasts."""
    give_up_at = time.monotonic() + SETTLE_SECONDS
    for book in (status := await operator.status()).silent_books + [book.book for book in status.books]:
        if book != COLLATERAL:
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
    login = ("--url", exchange.url, "--credentials", seed, "--tls-ca", exchange.ca)
    process = await asyncio.create_subprocess_exec(sys.executable, "-m", "combex_services", "audit", *login)
    return [f"exit status {process.returncode}"] if await process.wait() else []


def show(traders, treasurer, fills, tally, pauses, found):
    matches = {fill.match_id for fill in fills}
    across = {fill.match_id for fill in fills if not fill.order_id.startswith(f"{fill.book}-")}
    for kind in sorted({kind for kind, _ in tally}):
        print(f"{kind}:", ", ".join(f"{way} {n}" for (each, way), n in sorted(tally.items()) if each == kind))
    orders = sum(len(trader.acknowledged) for trader in traders)
    print(f"{tally.total()} faults, {orders} acknowledged orders, {len(fills)} fills")
    quotes = sum(trader.mass_quotes for trader in traders)
    print(f"{quotes} mass quotes, {len(matches)} matches, {len(across)} of them across books")
    uncovered, transfers = sum(trader.uncovered for trader in traders), treasurer.outcomes
    print(f"{uncovered} requests lacked collateral;", ", ".join(f"{n} {k}" for k, n in transfers.items()))
    for fault, seconds in pauses.items():
        print(f"{fault}: trading resumed after {seconds:.1f} s")
    for name, faults in found.items():
        print(f"{name}: {len(faults)}", *faults[:10], sep="\n  ")
    return bool(across and quotes and uncovered) and not any(found.values())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument(
        "--seed", type=int, default=1, help="seeds the orders and faults; timing still varies"
    )
    options = parser.parse_args()
    path = Path(tempfile.mkdtemp(prefix="combex-chaos-"))
    print(f"Data and logs are in {path}, which stays if the run fails.", flush=True)
    with own_network() as network:
        passed = run_until_stopped(run(DataFolder(path), network, options.faults, options.seed), "chaos")
    print("passed" if passed else "FAILED")
    if passed:
        shutil.rmtree(path)
    sys.exit(not passed)


main()
