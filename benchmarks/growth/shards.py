"""The processor time of each of two quote publishers, beside that of one which has every book.

All three follow one exchange at once, so that they see the same load on the same machine.
It fails if a shard uses over 60% of the lone publisher's time, with or without their solvers.
"""

import argparse
import asyncio
import itertools
import json
import math
import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import uvloop
from msgspec.structs import replace

from benchmarks.load.soak import VENUE
from benchmarks.load.venue import Meter, Venue, running_venue
from benchmarks.load.wandering import WanderingChain
from combex import Contract, Market, TwoSidedQuote, split_markets
from combex.files import read_orders
from combex_services.cli.output.terminal import show_table
from combex_services.runtime.names import Service

TICKERS = "ABCDEFGH"
"""Four fall to each of two shards."""
PUBLISHERS = {"alone": "quote-publisher-1", "0/2": "quote-publisher-2", "1/2": "quote-publisher-3"}
_MOST_SHARE = 0.6
_DAYS = 51  # From the Dow chains' date to their March expiry.
_WARM_UP_SECONDS = 15  # Until every publisher has spent its burst.


class Requoted(NamedTuple):
    ticker: str
    expiry: date
    move: Callable[[], list[TwoSidedQuote]]


def chain(ticker: str, expiry: object, strikes: int, turn: int) -> list[TwoSidedQuote]:
    """Calls whose prices fall on a line, and all move with each turn."""
    prices = {
        100 + step: 5 + Decimal(strikes - step) / 10 + Decimal(turn % 7) / 100 for step in range(strikes)
    }
    return [
        TwoSidedQuote.of(f"C({ticker}, {strike}, {expiry})", bid=price, ask=price + Decimal("0.2"), size=10)
        for strike, price in prices.items()
    ]


def _made_up(ticker: str, expiry: date) -> Requoted:
    turns = itertools.cycle([chain(ticker, expiry, 50, turn) for turn in range(7)])
    return Requoted(ticker, expiry, turns.__next__)


def _renamed(market: Market, suffix: str) -> Market:
    ticker = market.underlyings[0] + suffix
    orders = (
        replace(o, contract=Contract(o.contract.type, ticker, o.contract.strike, market.expiry))
        for o in market.orders
    )
    return Market(market.expiry, (ticker,), tuple(orders))


async def _real(venue: Venue, markets: list[Market], copies: int) -> list[Requoted]:
    discount, draw = math.exp(-float((await venue.buyer.rules()).rate) * _DAYS / 365), random.Random(1)
    renamed = (_renamed(market, "X" * copy) for copy in range(copies) for market in markets)
    chains = [WanderingChain(market, discount, draw) for market in renamed]
    return [Requoted(each.ticker, each.expiry, each.move) for each in chains]


async def requote(venue: Venue, chains: list[Requoted], rate: float, seconds: float) -> None:
    """Two makers take turns in each chain, and the chains are spread evenly over time."""
    began = time.monotonic()

    async def keep_moving(each: Requoted, phase: float) -> None:
        for turn, maker in enumerate(itertools.cycle([venue.seller, venue.buyer])):
            await asyncio.sleep(began + (turn + phase) / rate - time.monotonic())
            if time.monotonic() >= began + seconds:
                return
            await maker.mass_quote(each.ticker, each.expiry, each.move())

    await asyncio.gather(*(keep_moving(each, n / len(chains)) for n, each in enumerate(chains)))


def _published(venue: Venue) -> Counter[str]:
    lines = (venue.folder.path / "services.log").read_text().split("\n")[:-1]
    return Counter(json.loads(line)["instance"] for line in lines if '"quotes_published"' in line)


async def run(file: Path | None, copies: int, rate: float, seconds: float) -> bool:
    markets = split_markets(read_orders([file]).orders) if file else []
    markets = [market for market in markets if market.expiry == markets[0].expiry]
    today = markets[0].expiry - timedelta(_DAYS) if markets else datetime.now(UTC).date()
    offset = datetime(today.year, today.month, today.day, tzinfo=UTC).timestamp() - time.time()
    capped = [m.underlyings[0] + "X" * copy for copy in range(copies) for m in markets] or TICKERS
    async with running_venue(VENUE.read_text(), f"--clock-offset={offset}", capped=capped) as venue:
        for shard in ("0/2", "1/2"):
            await venue.services.start([Service.QUOTE_PUBLISHER], "--shard", shard)
        made_up = [_made_up(ticker, today + timedelta(_DAYS)) for ticker in TICKERS]
        chains = await _real(venue, markets, copies) if markets else made_up
        await requote(venue, chains, rate, _WARM_UP_SECONDS)
        before, meter = _published(venue), Meter()
        await requote(venue, chains, rate, seconds)
        used, published = meter.seconds(), _published(venue) - before
    own = [used[name] for name in PUBLISHERS.values()]
    whole = [sum(s for each, s in used.items() if each.startswith(name)) for name in PUBLISHERS.values()]
    columns = [
        [f"{100 * each / seconds:.1f} ({each / times[0]:.0%})" for each in times] for times in (own, whole)
    ]
    counts = [f"{published[name] / seconds:.1f}" for name in PUBLISHERS.values()]
    show_table(
        ["Publisher", "% of a core", "With its solvers", "Markets quoted a second"],
        list(zip(PUBLISHERS, *columns, counts, strict=True)),
    )
    return all(max(shards) <= _MOST_SHARE * alone for alone, *shards in (own, whole))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?", help="real chains; by default, 8 made up of 50 series")
    parser.add_argument("--copies", type=int, default=1, help="of each real chain, under other tickers")
    parser.add_argument("--rate", type=float, default=2, help="mass quotes a second in each book")
    parser.add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()
    sys.exit(not uvloop.run(run(arguments.file, arguments.copies, arguments.rate, arguments.seconds)))
