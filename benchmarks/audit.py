"""What an audit costs, and how far its proofs reach: python -m benchmarks.audit [ORDER_FILE ...]

With no files, a made-up journal is audited, against a keeper's replay of it. Each file is cleared, and its
match verified. Times are CPU seconds.
"""

import argparse
import random
import time
from datetime import UTC, datetime
from pathlib import Path

from combex.audit.auction import FORMAT, AuctionRecord, verify
from combex.audit.journal import Audit
from combex.audit.summary import Summary
from combex.book.state.book import Book
from combex.book.state.events import Entry
from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.order import split_markets
from combex.market.terms import Terms
from combex.protocol.codec import decode, encode_internal
from tests.book.harness import KeeperHarness

RESTING, MATCHES, PASSIVE_PER_MATCH = 200, 100, 50
TERMS = Terms(deadline_seconds=20)


def journal_cost() -> None:
    harness, generator = KeeperHarness(books=["A"], single={"clearing": "batch"}), random.Random(1)
    bids = [harness.buy(1, 10**6, f"C(A, {100 + index})") for index in range(RESTING)]
    for _ in range(MATCHES):
        for bid in generator.choices(bids, k=PASSIVE_PER_MATCH):
            harness.replace(bid, 10**6, 1)
        harness.buy(12, contract="P(A, 50)"), harness.sell(10, contract="P(A, 50)")
        harness.run(1)
    stored = [encode_internal(entry) for entry in harness.journal]
    started, book = time.process_time(), Book("A")
    for data in stored:
        book.replay(decode(data, Entry))
    replayed = time.process_time()
    summary = audit_of(stored)
    replay, audit = replayed - started, time.process_time() - replayed
    print(f"{summary.events:,} events, {summary.matches} matches among {RESTING} resting orders:")
    print(f"replay {replay:.3f} s, audit {audit:.3f} s, {audit / replay:.1f} times as long")


def audit_of(stored: list[bytes]) -> Summary:
    audit = Audit([], [])
    for show in (audit.foresee, audit.replay):
        for position, data in enumerate(stored, 1):
            show(position, decode(data, Entry))
    return audit.finish()


def reach(paths: list[Path]) -> None:
    print(f"{'book':24} assets  fills  worst case status       surplus          gap      s")
    for path in paths:
        for market in split_markets(read_orders([path]).orders):
            match = Clearer().clear(market, TERMS)
            if match.fills:
                record = AuctionRecord(
                    FORMAT, path.stem, datetime.now(UTC), TERMS, market.orders, False, match
                )
                started = time.process_time()
                verdict = verify(record)
                size = f"{path.stem:24}{len(market.underlyings):7}{len(match.fills):7}"
                proof = f"{'proved' if verdict.worst_case_proved else 'searched':11}{match.status:9}"
                gap = f"{match.surplus:11.3f}{verdict.gap:13.6f}"
                print(f"{size}  {proof}{gap}{time.process_time() - started:7.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()
    if arguments.files:
        reach(arguments.files)
    else:
        journal_cost()
