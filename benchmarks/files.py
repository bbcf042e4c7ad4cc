"""How reading grows with a file: python -m benchmarks.files [--series N]

Makes up a chain in each format, and one ten times as long. Each is read in a fresh process, which reports
its CPU time and the growth of its peak memory. On a terminal it shows the commands' progress bar.
"""

import argparse
import csv
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path

import openpyxl

from combex.files import read_orders
from combex.files.formats.source import MAX_BYTES
from combex.market.rejection import Rejected
from combex_services.cli.output.terminal import progress_bar

HEADER = ["symbol", "expiration", "type", "strike", "bid", "ask", "bid_size", "ask_size", "volume"]
SERIES = {"csv": 50_000, "json": 10_000, "xlsx": 10_000}
"""At least as many bytes as the largest download of each format that the tests read."""
STRIKES = 250
MEGABYTE = 10**6

Rows = Iterator[list[object]]


def chain(series: int) -> Rows:
    for number in range(series):
        weeks, place = divmod(number, 2 * STRIKES)
        expiry, kind, strike = date(2030, 1, 4) + timedelta(weeks=weeks), "CP"[place % 2], 10 + place // 2
        bid = round(max((135 - strike) * (1 if kind == "C" else -1), 0) + 0.05 * (weeks + 1), 2)
        symbol = f"XYZ{expiry:%y%m%d}{kind}{strike * 1000:08}"
        yield [symbol, str(expiry), kind, strike, bid, round(bid + 0.2, 2), number % 97, number % 89, number]


def write_csv(path: Path, rows: Rows) -> None:
    with path.open("w", newline="") as text:
        csv.writer(text).writerows([HEADER, *rows])


def write_json(path: Path, rows: Rows) -> None:
    path.write_text(json.dumps({"options": [dict(zip(HEADER, row, strict=True)) for row in rows]}))


def write_xlsx(path: Path, rows: Rows) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in (HEADER, *rows):
        sheet.append(row)
    book.save(path)


WRITERS: dict[str, Callable[[Path, Rows], None]] = {"csv": write_csv, "json": write_json, "xlsx": write_xlsx}


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def make(path: Path, series: int) -> None:
    WRITERS[path.suffix[1:]](path, chain(series))


def measure(path: Path, series: int) -> tuple[float, float]:
    memory, started = peak_bytes(), time.process_time()
    with progress_bar(f"Reading {path.name}") as report:
        reading = read_orders(path, progress=report)
    if len(reading.series) != series:
        raise SystemExit(f"{path.name}: read {len(reading.series)} of {series} series")
    return time.process_time() - started, (peak_bytes() - memory) / MEGABYTE


def time_refusal(path: Path) -> None:
    with path.open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    started = time.perf_counter()
    try:
        read_orders(path)
    except Rejected as rejection:
        print(
            f"One byte past the limit: {rejection.code} after {1000 * (time.perf_counter() - started):.1f} ms"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="series in the shorter file")
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    arguments = parser.parse_args()
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for suffix in arguments.formats:
            results, shorter = [], arguments.series or SERIES[suffix]
            for series in (shorter, 10 * shorter):
                path = Path(folder, f"{series}.{suffix}")
                fresh.submit(make, path, series).result()
                seconds, memory = fresh.submit(measure, path, series).result()
                results.append((seconds, memory))
                size = path.stat().st_size / MEGABYTE
                print(f"{suffix:4} {series:9,} series {size:6.1f} MB {seconds:6.2f} s {memory:6.0f} MB held")
            slower, larger = (long / max(short, 1e-9) for short, long in zip(*results, strict=True))
            print(f"{suffix:4} ten times the series: time x {slower:.1f}, memory x {larger:.1f}")
        time_refusal(Path(folder, "large.csv"))


if __name__ == "__main__":
    main()
