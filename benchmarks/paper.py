"""Our clearing beside the paper's Algorithm 1: python -m benchmarks.paper BOOKS_FOLDER

Each book is an order file of one expiry. Times are CPU seconds, each from a fresh process, without the
time to import, compile and read the file. Ours include the proof, the rounding and the exact check.
A baseline that is capped or fails counts as the cap; one that ends at a wrong value counts as it ran.
"""

import argparse
import csv
import hashlib
import math
import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

from msgspec import json
from msgspec.structs import replace

from benchmarks.paper_run import Run

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def measure(solver: str, book: Path, cap_seconds: float) -> Run:
    command = [sys.executable, "-m", "benchmarks.paper_run", solver, str(book), str(cap_seconds)]
    child = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    reports = [line for line in child.stdout.splitlines() if line.startswith("{")]
    last = json.decode(reports[-1], type=Run) if reports else Run("running", 0)
    if child.returncode == 0:
        return last
    if child.returncode == -signal.SIGPROF:
        return replace(last, status="capped", seconds=cap_seconds)
    print(f"{book.name}, {solver}:", *child.stderr.splitlines()[-1:], file=sys.stderr)
    return replace(last, status="failed", seconds=cap_seconds)


def baselines(books: list[Path], cap_seconds: float, store: Path | None, reuse: bool) -> list[Run]:
    """A saved run serves only the same bytes under the same cap."""
    saved = json.decode(store.read_bytes(), type=dict[str, Run]) if store and store.exists() else {}
    keys = [f"{book.name} {hashlib.sha256(book.read_bytes()).hexdigest()} {cap_seconds:g}" for book in books]
    reused = saved.keys() & keys if reuse else set()
    fresh = len(books) - len(reused)
    print(f"Baselines: {fresh} measured in this run, {len(reused)} reused from an earlier run.")
    for book, key in zip(books, keys, strict=True):
        if key not in reused:
            saved[key] = measure("baseline", book, cap_seconds)
            print(f"{book.name}: baseline {saved[key].status}", file=sys.stderr)
            if store:
                store.write_bytes(json.format(json.encode(saved)))
    return [saved[key] for key in keys]


def judged(run: Run, optimum: float) -> Run:
    right = math.isclose(run.surplus, optimum, rel_tol=1e-4, abs_tol=1e-3)
    return replace(run, status="wrong") if run.status in ("ended", "optimal") and not right else run


def report(books: list[Path], theirs: list[Run], ours: list[Run], known: list[dict[str, str]]) -> None:
    print(f"{'':24}{'':>11} | {'Algorithm 1':<40} | combex")
    print(f"{'book':24}{'optimum':>11} | {'status':8}{'rows':>6}{'last value':>16}{'seconds':>10}", end="")
    print(f" | {'status':8}{'surplus':>11}{'seconds':>9}{'faster':>8}{'of study':>10}")
    ratios, shares = [], []
    for book, baseline, run, row in zip(books, theirs, ours, known, strict=True):
        ratios.append(baseline.seconds / run.seconds)
        shares.append(run.seconds / (float(row.get("study_seconds") or 0) or math.nan))
        print(f"{book.stem:24.24}{float(row['surplus']):11.4f} | {baseline.status:8}", end="")
        print(
            f"{baseline.constraints:6}{baseline.surplus:16.4f}{baseline.seconds:10.2f} | {run.status:8}",
            end="",
        )
        print(f"{run.surplus:11.4f}{run.seconds:9.3f}{ratios[-1]:7.0f}x{shares[-1]:10.0%}")
    for name, runs in (("Algorithm 1", theirs), ("combex", ours)):
        counts = ", ".join(
            f"{count} {status}" for status, count in Counter(run.status for run in runs).items()
        )
        print(f"{name}: {counts}; geometric mean {geometric_mean(run.seconds for run in runs):.3f} s")
    print(f"Times faster: geometric mean {geometric_mean(ratios):.0f}, least {min(ratios):.0f}")
    if shares := [share for share in shares if not math.isnan(share)]:
        within = f"{sum(share <= 0.5 for share in shares)} of {len(shares)} books take at most half"
        print(f"Share of the study's seconds: geometric mean {geometric_mean(shares):.0%}; {within}")


def expected_rows(books: list[Path], table: Path) -> list[dict[str, str]]:
    with table.open(newline="") as lines:
        rows = {(table.parent / row["file"]).resolve(): row for row in csv.DictReader(lines)}
    if missing := [book.name for book in books if book.resolve() not in rows]:
        raise SystemExit(f"{table} has no row for {', '.join(missing)}")
    return [rows[book.resolve()] for book in books]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", type=Path, help="a folder of order files, with expected.csv beside it")
    parser.add_argument("--cap", type=float, default=120, help="CPU seconds for one run (120)")
    parser.add_argument("--baselines", type=Path, help="a JSON file to save the baselines' results in")
    parser.add_argument(
        "--reuse", action="store_true", help="take saved baselines instead of measuring again"
    )
    options = parser.parse_args()
    if options.reuse and not options.baselines:
        parser.error("--reuse needs --baselines")
    books = sorted(options.books.glob("*.csv"))
    if not books:
        parser.error(f"{options.books} holds no CSV file")
    known = expected_rows(books, options.books.parent / "expected.csv")
    theirs = baselines(books, options.cap, options.baselines, options.reuse)
    ours = [measure("ours", book, options.cap) for book in books]
    optima = [float(row["surplus"]) for row in known]
    report(books, list(map(judged, theirs, optima)), list(map(judged, ours, optima)), known)


if __name__ == "__main__":
    main()
