"""Time an index against real chains, beside an earlier commit: `python -m benchmarks.index FOLDER`.

The folder has order files of chains with baskets, and `chains-only.csv`. Seconds are processor time on one
thread, with the certificate and its check, after compiling.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import msgspec

from benchmarks.baskets import RELEASED, ROOT, checked_out, settings_for
from benchmarks.index_worker import Case
from combex_services.cli.output.terminal import show_table


def measure(tree: Path, folder: Path, lot: str) -> list[Case]:
    command = [sys.executable, "-m", "benchmarks.index_worker", str(folder.resolve()), lot]
    lines = subprocess.check_output(command, cwd=ROOT, env=os.environ | settings_for(tree)).splitlines()
    return [msgspec.json.decode(line, type=Case) for line in lines]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--baseline", default=RELEASED, help="the commit to compare with")
    parser.add_argument("--lot", default="0.000001")
    options = parser.parse_args()
    with checked_out(options.baseline) as tree:
        before, now = (measure(each, options.folder, options.lot) for each in (tree, ROOT))
    rows = [
        (new.name, f"{old.seconds:.3f}", old.result, f"{new.seconds:.3f}", new.result)
        for old, new in zip(before, now, strict=True)
    ]
    show_table(["", f"{options.baseline}, s", "Result", "This tree, s", "Result"], rows)


if __name__ == "__main__":
    main()
