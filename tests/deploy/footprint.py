"""Each pod's memory and processor time under the production overlay: python -m tests.deploy.footprint

The resource requests in deploy/ come from these figures. It needs Linux, kubectl and openssl.
"""

import asyncio
import os
import random
import tempfile
import time
from collections.abc import Awaitable
from contextlib import aclosing
from pathlib import Path

from combex.client import Client
from combex.protocol.requests import NewOrder
from combex_services.cli.output.terminal import show_table
from tests.deploy.cluster import running_cluster

TICKERS = [f"T{number}" for number in range(30)]
EXPIRIES = [f"2130-{month:02}-21" for month in range(1, 13)]
STRIKES = range(83, 118)
RESTING_BIDS = len(TICKERS) * len(EXPIRIES) * len(STRIKES) * 2
ORDERS_PER_SECOND = 100
BASKET_EVERY = 100
SECONDS = 20


def process_tree(pid: int) -> list[Path]:
    folder = Path(f"/proc/{pid}")
    children = [child for listed in folder.glob("task/*/children") for child in listed.read_text().split()]
    return [folder, *(found for child in children for found in process_tree(int(child)))]


def usage(pid: int) -> tuple[float, int]:
    """Processor seconds so far and peak resident MiB, of a process and its solvers."""
    ticks = kibibytes = 0
    for folder in process_tree(pid):
        try:
            ticks += sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:15]))
            kibibytes += int((folder / "status").read_text().partition("VmHWM:")[2].split()[0])
        except (OSError, IndexError):
            continue  # It has just ended, and its parent is charged for it.
    return ticks / os.sysconf("SC_CLK_TCK"), kibibytes // 1024


async def measure(pids: dict[str, int], work: Awaitable[object]) -> dict[str, tuple[int, int]]:
    """The thousandths of a core that each pod needs to do the work in `SECONDS`, and its peak MiB."""
    before = {name: usage(pid)[0] for name, pid in pids.items()}
    await work
    after = {name: usage(pid) for name, pid in pids.items()}
    return {
        name: (round(1000 * (used - before[name]) / SECONDS), peak) for name, (used, peak) in after.items()
    }


def value(kind: str, strike: int) -> float:
    """An option's worth when the price at expiry is spread evenly from 70 to 130."""
    return round((130 - strike if kind == "C" else strike - 70) ** 2 / 120, 2)


async def fill_books(traders: dict[str, Client]) -> None:
    """A bid and an ask in every series, as many as the thirty Dow stocks have."""
    for ticker in TICKERS:
        for side, edge in (("buy", -0.25), ("sell", 0.25)):
            orders = [
                NewOrder.of(
                    side,
                    f"{kind}({ticker}, {strike}, {expiry})",
                    quantity=10,
                    price=f"{value(kind, strike) + edge:.2f}",
                )
                for expiry in EXPIRIES
                for kind in "CP"
                for strike in STRIKES
            ]
            await traders[side].batch(orders)


async def trade(buyer: Client) -> None:
    """Bids that cross, in any market, and now and then one on a pair of stocks."""
    chance, started = random.Random(1), time.monotonic()
    async with asyncio.TaskGroup() as group:
        for number in range(ORDERS_PER_SECOND * SECONDS):
            await asyncio.sleep(started + number / ORDERS_PER_SECOND - time.monotonic())
            names, strike = chance.sample(TICKERS, 1 if number % BASKET_EVERY else 2), chance.choice(STRIKES)
            contract = f"C({' + '.join(names)}, {strike * len(names)}, {chance.choice(EXPIRIES)})"
            price = f"{len(names) * (value('C', strike) + 0.3):.2f}"
            group.create_task(buyer.place("buy", contract, quantity=1, price=price))
    await all_filled(buyer)


async def all_filled(buyer: Client) -> None:
    filled = 0
    async with asyncio.timeout(10 * SECONDS), aclosing(buyer.reports(after=RESTING_BIDS)) as reports:
        while filled < ORDERS_PER_SECOND * SECONDS:
            filled += (await anext(reports)).order.status == "filled"


async def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        async with (
            running_cluster(Path(folder)) as cluster,
            await cluster.connect(Client, "buyer") as buyer,
            await cluster.connect(Client, "seller") as seller,
        ):
            pids = {name: pod.process.pid for name, pod in cluster.pods.items()}
            idle = await measure(pids, asyncio.sleep(SECONDS))
            await fill_books({"buy": buyer, "sell": seller})
            await asyncio.sleep(SECONDS)
            busy = await measure(pids, trade(buyer))
    headings = ["Pod", "Empty, millicores", "Empty, MiB", "Trading, millicores", "Trading, MiB"]
    show_table(headings, [(name, *idle[name], *busy[name]) for name in pids])


if __name__ == "__main__":
    asyncio.run(main())
