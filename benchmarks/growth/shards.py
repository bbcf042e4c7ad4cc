"""The processor time of each of two quote publishers, beside that of one which has every book.

All three follow one exchange at once, so that they see the same load on the same machine.
"""

import argparse
import asyncio
import itertools
import time
from decimal import Decimal

import uvloop

from benchmarks.load.venue import EXPIRY, Meter, running_venue
from combex import Client, TwoSidedQuote
from combex_services.runtime.names import Service

TICKERS = "ABCDEFGH"
"""Four fall to each of two shards."""
PUBLISHERS = {"alone": "quote-publisher-1", "0/2": "quote-publisher-2", "1/2": "quote-publisher-3"}


def chain(ticker: str, expiry: object, strikes: int, turn: int) -> list[TwoSidedQuote]:
    """Calls whose prices fall on a line, and all move with each turn."""
    prices = {
        100 + step: 5 + Decimal(strikes - step) / 10 + Decimal(turn % 7) / 100 for step in range(strikes)
    }
    return [
        TwoSidedQuote.of(f"C({ticker}, {strike}, {expiry})", bid=price, ask=price + Decimal("0.2"), size=10)
        for strike, price in prices.items()
    ]


async def requote(maker: Client, ticker: str, rate: float, seconds: float) -> None:
    began = time.monotonic()
    for turn in itertools.count(1):
        await maker.mass_quote(ticker, EXPIRY, chain(ticker, EXPIRY, 50, turn))
        if time.monotonic() >= began + seconds:
            return
        await asyncio.sleep(began + turn / rate - time.monotonic())


async def run(rate: float, seconds: float) -> None:
    async with running_venue("lot = 1\n[single]\nclearing = 'manual'") as venue:
        for shard in ("0/2", "1/2"):
            await venue.services.start([Service.QUOTE_PUBLISHER], "--shard", shard)
        await asyncio.gather(*(requote(venue.seller, ticker, rate, 2) for ticker in TICKERS))
        meter = Meter()
        await asyncio.gather(*(requote(venue.seller, ticker, rate, seconds) for ticker in TICKERS))
        used = meter.seconds()
    own = {label: used[name] for label, name in PUBLISHERS.items()}
    whole = {label: own[label] + used[f"{name} solver"] for label, name in PUBLISHERS.items()}
    for label in PUBLISHERS:
        print(
            f"{label:>5}: {own[label]:.2f} s, {own[label] / own['alone']:.0%};"
            f" with its solver {whole[label]:.2f} s, {whole[label] / whole['alone']:.0%}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=2, help="mass quotes a second in each book")
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    uvloop.run(run(arguments.rate, arguments.seconds))
