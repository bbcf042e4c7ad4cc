"""Whether disk and memory level off while expiries are listed, traded, settled and trimmed.

A day lasts a few seconds, and each has its own expiry. It fails if any median is higher in the last third
of the run than in the middle third, by more than it varies when level. With `--keep-all` it must fail.

NATS's memory takes hours to level off at this load, so it is held to the level that `blocks` finds.
"""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from statistics import median

import uvloop

from benchmarks.growth import short_days
from benchmarks.growth.blocks import BLOCK_MB, MOST_MB
from benchmarks.growth.shards import chain
from benchmarks.load.venue import processes
from combex import Client, Operator
from combex.protocol.endpoints import Role
from combex_services.cli.output.terminal import show, show_table
from combex_services.local.child import Child
from combex_services.local.exchange import TRADING_SERVICES, Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.local.reach import open_store
from combex_services.runtime.names import AUDITOR, Bucket, Service, Stream
from combex_services.runtime.storage.store import Store

RULES = "lot = 1\nrate = 0.04\n[baskets]\nclearing = 'continuous'\n"
RETENTION = "[retention]\n" + "".join(f"{n}_days = 2\n" for n in ("journal", "reports", "fills", "tape"))
TICKERS = "ABC"
_STREAMS = (*Stream, Bucket.ARCHIVE.stream, Bucket.LEDGER.stream, Bucket.VOLUMES.stream)
_NATS = "nats-server"
_SERVICE_MB = 2.0  # Two of Python's arenas. Keeping each day's contracts would add 5 to 10.
_ALLOWED_MB = {
    "streams": 0.5,  # Half a day's messages. Without trimming, a third of the run adds forty days'.
    "files": BLOCK_MB,
}


class ShortDayServices(Services):
    def _add(self, service: Service, arguments: Sequence[str]) -> Child:
        name, key = f"{service}-1", self._folder.registry.service_credentials(service)
        command = [sys.executable, "-m", short_days.__name__, "serve", service, "--name", name]
        command += ["--credentials", str(key), *self._arguments]
        self.children[name] = Child(name, command, self._environment, self._errors)
        return self.children[name]


async def trade(maker: Client, customer: Client, expiry: date, turn: int) -> None:
    for ticker in TICKERS:
        await maker.mass_quote(ticker, expiry, chain(ticker, expiry, 100, turn))
    ticker = TICKERS[turn % len(TICKERS)]
    for contract in (f"C({ticker}, {100 + turn % 100}, {expiry})", f"C(A + B, 300, {expiry})"):
        await customer.place("buy", contract, quantity=1, price=40, time_in_force="ioc")


async def sizes(store: Store, folder: DataFolder) -> dict[str, float]:
    stored = [(await store.jetstream.stream_info(name)).state.bytes for name in _STREAMS]
    files = await asyncio.to_thread(_file_bytes, folder.store)
    memory = {name: each.memory_info().rss for name, each in processes().items() if name != "load generator"}
    return {name: size / 1e6 for name, size in {"streams": sum(stored), "files": files, **memory}.items()}


def _file_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*.blk"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


async def run(folder: DataFolder, seconds: float, rules: str) -> bool:
    (folder.path / "rules.toml").write_text(rules)
    keys = [folder.registry.add(name, Role.TRADER) for name in ("maker", "customer")]
    keys.append(folder.registry.add("boss", Role.OPERATOR))
    start, samples = time.time(), defaultdict[str, list[list[float]]](lambda: [[], [], []])
    flags = ["--rules", str(folder.path / "rules.toml"), "--log-level", "error"]
    async with (
        embedded_nats(folder, "127.0.0.1", free_port()) as (_, url),
        ShortDayServices(folder, url, flags, os.environ | {short_days.START: str(start)}) as services,
        open_store(AUDITOR, url, folder.registry.service_credentials(AUDITOR)) as store,
    ):
        await services.start(TRADING_SERVICES)
        async with (
            await Client.connect(url, keys[0]) as maker,
            await Client.connect(url, keys[1]) as customer,
            await Operator.connect(url, keys[2]) as operator,
        ):
            began, turn, unsettled = time.monotonic(), 0, set[date]()
            while (elapsed := time.monotonic() - began) < seconds:
                today, turn = datetime.fromtimestamp(short_days.now(start), UTC).date(), turn + 1
                unsettled.add(expiry := today + timedelta(2))
                await trade(maker, customer, expiry, turn)
                for closed in [day for day in unsettled if day < today]:
                    await operator.settle(closed, dict.fromkeys(TICKERS, 150))
                    unsettled.remove(closed)
                third = int(3 * elapsed / seconds)
                for name, size in (await sizes(store, folder)).items():
                    samples[name][third].append(size)
                await asyncio.sleep(0.5)
            show(f"{turn} turns; the customer was paid {(await customer.positions()).settlements} at expiry")
    medians = {name: [median(each or [0]) for each in thirds] for name, thirds in samples.items()}
    peaks = {name: max(size for each in thirds for size in each) for name, thirds in samples.items()}
    rows = [(name, *(f"{size:.1f}" for size in (*medians[name], peaks[name]))) for name in samples]
    show_table(["MB", "First third, median", "Second", "Last", "Peak"], rows)
    growing = [
        name
        for name, (_, middle, last) in medians.items()
        if last > (MOST_MB if name == _NATS else middle + _ALLOWED_MB.get(name, _SERVICE_MB))
    ]
    show(f"Past its allowance: {', '.join(growing) or 'nothing'}")
    return not growing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--keep-all", action="store_true", help="trim nothing, to compare")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="combex-") as path:
        rules = RULES + ("" if arguments.keep_all else RETENTION)
        sys.exit(not uvloop.run(run(DataFolder(Path(path)), arguments.seconds, rules)))
