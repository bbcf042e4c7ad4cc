"""Copy every fill into a database exactly once, however often this is stopped and started.

python examples/fills_to_sqlite.py fills.db
"""

import asyncio
import os
import sqlite3
import sys

from combex import Downstream

TABLE = """CREATE TABLE IF NOT EXISTS fills (sequence INTEGER PRIMARY KEY,
    match_id TEXT, account TEXT, contract TEXT, side TEXT, quantity TEXT, price TEXT)"""


async def main(path: str) -> None:
    database = sqlite3.connect(path)
    database.execute(TABLE)
    # The place in the feed is stored with the fills, so the two can't disagree after a crash.
    (stored,) = database.execute("SELECT coalesce(max(sequence), 0) FROM fills").fetchone()
    async with await Downstream.connect(os.environ["COMBEX_URL"], os.environ["COMBEX_CREDENTIALS"]) as feed:
        taken = 0
        async for fill in feed.fills(after=stored):
            terms = map(
                str, (fill.match_id, fill.account, fill.contract, fill.side, fill.quantity, fill.price)
            )
            database.execute("INSERT INTO fills VALUES (?, ?, ?, ?, ?, ?, ?)", (fill.sequence, *terms))
            taken += 1
            if taken == fill.fill_count:  # Readers of the database never see half of a match.
                database.commit()
                taken = 0
                print(f"stored {fill.match_id}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
