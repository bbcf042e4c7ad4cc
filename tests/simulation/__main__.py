"""`python -m tests.simulation SEED [--count N]`: run seeds, and say which faults and paths they reached."""

import argparse
import hashlib
import sys
import time
from collections import Counter

from tests.simulation.run import OFF, ON, SWITCHED_ON, simulate


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--count", type=int, default=1, help="run this many seeds, counting up")
    parser.add_argument("--journal", action="store_true", help="print every journal entry")
    parser.add_argument("--margin", choices=[OFF, ON, SWITCHED_ON], help="and not as each seed draws it")
    arguments = parser.parse_args()
    if arguments.count < 1:
        parser.error("--count must be 1 or more")
    times, seeds, digest, failures = Counter(), Counter(), hashlib.sha256(), 0
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        try:
            outcome = simulate(seed, margin=arguments.margin)
        except Exception as error:
            error.add_note(f"in seed {seed}")
            raise
        for stored in outcome.journal if arguments.journal else ():
            print(stored.sequence, stored.data.decode())
        if outcome.broken:
            failures += 1
            print(f"seed {seed}: {outcome.broken}", flush=True)
        times += outcome.reached
        seeds.update(set(outcome.reached))
        digest.update(outcome.digest().encode())
    print(f"{'':32}{'times':>9}{'seeds':>9}")
    for name in sorted(times):
        print(f"{name:32}{times[name]:9,}{seeds[name]:9,}")
    print(f"{arguments.count - failures:,} of {arguments.count:,} seeds passed", end=" ")
    print(f"in {time.process_time():.1f} s of CPU. Journals' hash: {digest.hexdigest()[:16]}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
