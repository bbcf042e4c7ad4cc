"""Market data while every chain under an index is requoted: `python -m benchmarks.market_data FILE`."""

import argparse
import asyncio
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import count
from math import ceil
from pathlib import Path

import msgspec
from msgspec.structs import replace
from nats.aio.msg import Msg

from benchmarks.load.venue import Meter, Venue, running_venue
from combex import Contract, Order, Rejected, TwoSidedQuote, split_markets
from combex.book.names import BASKETS, book_of
from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.basket import format_basket
from combex.market.terms import Terms
from combex_services.cli.output.terminal import show, show_table
from combex_services.runtime.service import background

_RULES = Path(__file__).parents[1] / "examples" / "venue.toml"
_SIZES = (1, 2, 10, 30)
_CENT = Decimal("0.01")


class _Head(msgspec.Struct):
    book: str
    time: datetime


class Run:
    def __init__(self, venue: Venue, books: dict[str, list[Order]], clock_offset: float) -> None:
        self.venue, self.books, self.clock_offset = venue, books, clock_offset
        self.seconds: defaultdict[str, list[float]] = defaultdict(list)
        self._heard: dict[tuple[str, str], float] = {}

    async def requote(self, book: str, rate: float, phase: float) -> None:
        """Every ask moves by a cent and every size by a lot, back and forth."""
        await asyncio.sleep(phase / rate)
        for turn in count():
            started = time.monotonic()
            await self.quote_chain(book, turn % 2)
            self.seconds["A requote is acknowledged"].append(time.monotonic() - started)
            await asyncio.sleep(started + 1 / rate - time.monotonic())

    async def quote_chain(self, book: str, step: int) -> None:
        sides: defaultdict[Contract, dict[str, Decimal | int]] = defaultdict(dict)
        for order in self.books[book]:
            side, move = ("bid", 0) if order.side == "buy" else ("ask", step * _CENT)
            sides[order.contract] |= {
                side: order.price + move,
                f"{side}_size": 10 * ceil(order.quantity) + step,
            }
        quotes = [TwoSidedQuote.of(contract, **each) for contract, each in sides.items()]
        first = self.books[book][0].contract
        await self.venue.seller.mass_quote(format_basket(first.weights), first.expiry, quotes)

    async def hear(self, message: Msg) -> None:
        head, feed = msgspec.json.decode(message.data, type=_Head), message.subject.split(".")[1]
        now, whose = time.time() + self.clock_offset, "the index" if head.book == BASKETS else "a stock"
        if (feed, head.book) == ("quotes", BASKETS):  # Its time is not that of its implied prices.
            return
        if last := self._heard.get((feed, head.book)):
            self.seconds[f"Age of {whose}'s {feed} when replaced"].append(now - last)
        self._heard[feed, head.book] = head.time.timestamp()

    async def ask(self, expiry: date) -> None:
        middle = {
            book: statistics.median_low(order.contract.strike for order in orders)
            for book, orders in self.books.items()
            if book != BASKETS
        }
        while True:
            for size in _SIZES:
                tickers = sorted(middle)[:size]
                put = Contract("put", dict.fromkeys(tickers, 1), sum(middle[t] for t in tickers), expiry)
                started = time.monotonic()
                try:
                    outcome = "" if (await self.venue.operator.quote(put)).ask else ", with no ask"
                except Rejected as refusal:
                    outcome = f", refused as {refusal.code}"
                self.seconds[f"A quote on {size:2} stocks{outcome}"].append(time.monotonic() - started)
                await asyncio.sleep(0.25)


def _books(orders: Sequence[Order]) -> dict[str, list[Order]]:
    """Nothing may cross, or it would trade again at every requote. So the index's spreads may be widened."""
    index, stocks = [o for o in orders if book_of(o.contract) == BASKETS], list[Order]()
    clearer, terms = Clearer(), Terms()
    for chain in split_markets([o for o in orders if book_of(o.contract) != BASKETS]):
        while filled := {fill.order for fill in clearer.propose(chain, terms).fills}:
            chain = replace(chain, orders=tuple(o for o in chain.orders if o.id not in filled))
        stocks += chain.orders
    while clearer.propose(market := split_markets(index + stocks)[0], terms).fills:
        index = [replace(o, price=max(_CENT, o.price - o.side.sign * 25 * _CENT)) for o in index]
    books = defaultdict(list)
    for order in market.orders:
        books[book_of(order.contract)].append(order)
    return books


async def measure(file: Path, rate: float, seconds: float) -> None:
    books = _books(read_orders([file]).orders)
    expiry = books[BASKETS][0].contract.expiry
    # On the day of expiry nothing is discounted, so orders that were priced without interest do not cross.
    offset = datetime(expiry.year, expiry.month, expiry.day, tzinfo=UTC).timestamp() - time.time()
    async with running_venue(
        _RULES.read_text(), f"--clock-offset={offset}", capped=books.keys() - {BASKETS}
    ) as venue:
        run = Run(venue, books, offset)
        for book in sorted(books):
            await run.quote_chain(book, 0)
        async for market in venue.operator.quotes(BASKETS):
            if all(series.implied for series in market.quotes):
                break
        sides = sum((series.bid is not None) + (series.ask is not None) for series in market.quotes)
        show(f"The index's {len(market.quotes)} series have {sides} implied prices.")
        for subject in ("combex.quotes.>", "combex.depth.>"):
            await venue.operator._transport.connection.subscribe(subject, cb=run.hear)
        makers = [run.requote(book, rate, n / len(books)) for n, book in enumerate(books) if rate]
        meter = Meter()
        async with background(*makers, run.ask(expiry)):
            await asyncio.sleep(seconds)
        used = meter.seconds()
    rows = [
        (name, len(times), round(1000 * statistics.median(times)), round(1000 * max(times)))
        for name, times in sorted(run.seconds.items())
    ]
    show_table(["Measure", "Count", "Median, ms", "Worst, ms"], rows)
    show_table(
        ["Process", "% of a core"], [(name, round(100 * each / seconds)) for name, each in used.items()]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="orders on an index and on its stocks, of one expiry")
    parser.add_argument("--rate", type=float, default=5, help="requotes of each chain in a second")
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    asyncio.run(measure(arguments.file, arguments.rate, arguments.seconds))
