"""Real chains, all live at once."""

import asyncio
import time
from contextlib import aclosing
from datetime import UTC, date, datetime
from pathlib import Path

from benchmarks.load.venue import Meter, processes, running_venue
from combex import split_markets
from combex.files import read_orders
from combex_services.cli.output.terminal import show, show_table

_SETTLE_SECONDS = 10
_IDLE_SECONDS = 20


async def measure_chains(files: list[Path]) -> None:
    orders = read_orders(files).orders
    markets = split_markets(orders)
    opening = datetime.combine(markets[0].expiry, datetime.min.time(), UTC).timestamp()
    async with running_venue("", f"--clock-offset={opening - time.time()}") as venue:
        empty = _megabytes()
        started = time.monotonic()
        await venue.rest(orders)
        quoted: set[tuple[str, date]] = set()
        async with aclosing(venue.operator.quotes()) as updates:
            while len(quoted) < len(markets):
                update = await anext(updates)
                quoted.add((update.book, update.expiry))
        seconds = time.monotonic() - started
        show(f"{len(orders)} orders in {len(quoted)} markets, entered and quoted in {seconds:.1f} s.")
        await asyncio.sleep(_SETTLE_SECONDS)
        meter = Meter()
        await asyncio.sleep(_IDLE_SECONDS)
        used, full = meter.seconds(), _megabytes()
    rows = [
        (name, empty.get(name, 0), full[name], 100 * used[name] / _IDLE_SECONDS) for name in list(full)[1:]
    ]
    rows.append(
        ("All", sum(row[1] for row in rows), sum(row[2] for row in rows), sum(row[3] for row in rows))
    )
    show_table(
        ["Process", "Empty, MB", "Live, MB", "At rest, % of a core"],
        [(name, round(before), round(after), f"{share:.2f}") for name, before, after, share in rows],
    )


def _megabytes() -> dict[str, float]:
    return {name: process.memory_info().rss / 1e6 for name, process in processes().items()}
