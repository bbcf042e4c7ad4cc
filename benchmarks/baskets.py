"""Time baskets beside an earlier commit: `python -m benchmarks.baskets FILE... [--warm 5]`.

Each version has a process of its own, on one thread, and they take turns at each file, after compiling.
Seconds are processor time, with the certificate and its check. Where an `expected.csv` lies beside a file or
one folder up, each surplus is also given as a share of its figure.
"""

import argparse
import csv
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

import msgspec

from benchmarks.basket_worker import Request, Run

ROOT = Path(__file__).resolve().parents[1]
RELEASED = "04de6c0"
_VERSION = "{:>9}{:>9}{:>13}{:>8}"
_ROW = "{:<30}" + _VERSION + " |" + _VERSION + "{:>13}{:>7}{:>10}{:>7}"
_HEADINGS = ("book", *("seconds", "status", "surplus", "share") * 2, "bound", "ratio", "bytes", "check")


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit, "shared"], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git has no commit {commit} here; fetch the full history, or name another with --baseline")
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def settings_for(tree: Path) -> dict[str, str]:
    return {"PYTHONPATH": str(tree / "shared"), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def worker(tree: Path) -> Iterator[Callable[[Request], Run]]:
    """A process that clears books with the code in `tree`."""
    settings = settings_for(tree)
    command, pipe = [sys.executable, "-m", "benchmarks.basket_worker"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=ROOT, env=os.environ | settings) as process:

        def clear(request: Request) -> Run:
            assert process.stdin
            assert process.stdout
            process.stdin.write(msgspec.json.encode(request) + b"\n")
            process.stdin.flush()
            if not (answer := process.stdout.readline()):
                sys.exit(f"the code in {tree} failed on {request.path}")
            return msgspec.json.decode(answer, type=Run)

        yield clear


def expected_surplus(path: Path) -> float:
    """0 where it is not known."""
    for folder in path.resolve().parents[:2]:
        if (table := folder / "expected.csv").is_file():
            with table.open(newline="") as file:
                for row in csv.DictReader(file):
                    if (folder / row.get("file", "")).resolve() == path.resolve():
                        return float(row.get("surplus") or 0)
    return 0.0


def format_runs(path: Path, before: Run, now: Run) -> str:
    best, cells = expected_surplus(path), [f"{path.parent.name}/{path.stem}"]
    for run in (before, now):
        share = f"{run.surplus / best:.1%}" if best else "-"
        cells += [f"{run.seconds:.3f}", run.status, f"{run.surplus:.4f}", share]
    ratio, check = now.seconds / before.seconds, now.checker_seconds / now.seconds
    return _ROW.format(*cells, f"{now.bound:.4f}", f"{ratio:.2f}", now.certificate_bytes, f"{check:.0%}")


def summary(before: list[Run], now: list[Run]) -> Iterator[str]:
    old, new = (geometric_mean(run.seconds for run in runs) for runs in (before, now))
    yield f"geometric mean: {new:.3f} s against {old:.3f} s, a ratio of {new / old:.2f}"
    sizes, checks = [run.certificate_bytes for run in now], [run.checker_seconds / run.seconds for run in now]
    yield f"certificate: {median(sizes):.0f} bytes at the median, and {max(sizes)} at most"
    yield f"check: {median(checks):.0%} of the auction's time at the median, and {max(checks):.0%} at most"
    yield f"peak memory: {now[-1].peak_megabytes:.0f} MB against {before[-1].peak_megabytes:.0f} MB"
    if now[0].traded:
        traded = median(ratio for run in now for ratio in run.traded)
        untraded = median(ratio for run in now for ratio in run.untraded)
        yield f"median warm over cold: {traded:.2f} with each match traded, {untraded:.2f} with none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--baseline", default=RELEASED, help="the commit to compare with")
    parser.add_argument("--deadline", type=float, default=10, help="seconds for each market")
    parser.add_argument("--warm", type=int, default=0, help="also time warm starts, for this many new orders")
    options = parser.parse_args()
    before, now = [], []
    with checked_out(options.baseline) as tree, worker(tree) as baseline, worker(ROOT) as today:
        print(f"{'':<30}{options.baseline:>39} |{'this tree':>39}")
        print(_ROW.format(*_HEADINGS))
        for path in options.files:
            before.append(baseline(Request(str(path.resolve()), options.deadline, 0)))
            now.append(today(Request(str(path.resolve()), options.deadline, options.warm)))
            print(format_runs(path, before[-1], now[-1]), flush=True)
    print(*summary(before, now), sep="\n")


if __name__ == "__main__":
    main()
