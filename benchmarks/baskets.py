"""Time combex on markets of several assets: `python -m benchmarks.baskets FILE... [--warm 5]`.

Each file is cleared in a process of its own, on one thread, after compiling. Where an `expected.csv` lies
beside a file or one folder up, the surplus and the time are also given as shares of its figures.
"""

import argparse
import csv
import os
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.clearer import take_out
from combex.files import read_orders
from combex.market.match import Match
from combex.market.order import Market, split_markets
from combex.market.terms import Terms

_HEADINGS = (
    "book",
    "seconds",
    "of study",
    "status",
    "proof",
    "surplus",
    "bound",
    "of value",
    "MB",
    "traded",
    "untraded",
)
_ROW = "{:<34}{:>8}{:>9}{:>9}{:>6}{:>12}{:>12}{:>9}{:>5}{:>7}{:>9}"


@dataclass(frozen=True)
class Run:
    match: Match
    megabytes: float
    traded: list[float]
    untraded: list[float]


def measure(path: Path, terms: Terms, new_orders: int) -> Run:
    """Clear the file's largest market."""
    market = max(split_markets(read_orders([path]).orders), key=lambda market: len(market.orders))
    Clearer().warm_up(combo=True)
    match = Clearer().clear(market, terms)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(match, peak, *(warm_ratios(market, terms, new_orders, commit) for commit in (True, False)))


def warm_ratios(market: Market, terms: Terms, new_orders: int, commit: bool) -> list[float]:
    """Clear all but the last orders cold, then again as each of those arrives, and compare the times.

    With `commit`, each match leaves the book, as in an exchange. Without, it has to be found again.
    """
    if not new_orders:
        return []
    clearer, book, ratios = Clearer(), replace(market, orders=market.orders[:-new_orders]), []
    cold = match = clearer.clear(book, terms)
    for order in market.orders[-new_orders:]:
        book = take_out(book, match.fills) if commit else book
        book = replace(book, orders=(*book.orders, order))
        match = clearer.clear(book, terms)
        ratios.append(match.seconds / cold.seconds)
    return ratios


def expected_for(path: Path) -> dict[str, str]:
    for folder in path.resolve().parents[:2]:
        if (table := folder / "expected.csv").is_file():
            with table.open(newline="") as file:
                for row in csv.DictReader(file):
                    if (folder / row.get("file", "")).resolve() == path.resolve():
                        return row
    return {}


def share(part: float, whole: str | None) -> str:
    return f"{part / float(whole):.1%}" if whole and float(whole) else "-"


def format_run(path: Path, run: Run) -> str:
    match, expected = run.match, expected_for(path)
    return _ROW.format(
        f"{path.parent.name}/{path.name}",
        f"{match.seconds:.3f}",
        share(match.seconds, expected.get("study_seconds")),
        match.status,
        match.proof,
        f"{match.surplus:.4f}",
        f"{match.bound:.4f}",
        share(float(match.surplus), expected.get("surplus")),
        f"{run.megabytes:.0f}",
        *(f"{statistics.median(ratios):.2f}" if ratios else "-" for ratios in (run.traded, run.untraded)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--deadline", type=float, default=10, help="seconds for each market")
    parser.add_argument("--warm", type=int, default=0, help="also time warm starts, for this many new orders")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    terms, runs = Terms(deadline_seconds=options.deadline), []
    print(_ROW.format(*_HEADINGS))
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for path in options.files:
            runs.append(pool.submit(measure, path, terms, options.warm).result())
            print(format_run(path, runs[-1]), flush=True)
    print(f"geometric mean: {statistics.geometric_mean(run.match.seconds for run in runs):.3f} s")
    if options.warm:
        traded = statistics.median(ratio for run in runs for ratio in run.traded)
        untraded = statistics.median(ratio for run in runs for ratio in run.untraded)
        print(f"median warm over cold: {traded:.2f} with each match traded, {untraded:.2f} with none")


if __name__ == "__main__":
    main()
