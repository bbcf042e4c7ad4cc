"""New orders that come to rest, in 100 continuous markets that are cleared and quoted all the while."""

import asyncio
import itertools
import random
import time
from collections.abc import Awaitable, Callable, Iterator

from benchmarks.load.bare import bare_round_trip
from benchmarks.load.venue import Meter, enter, running_venue
from combex import NewOrder, Side
from combex_services.cli.output.terminal import show, show_table
from combex_services.runtime.tuning import collect_garbage_rarely

SINGLES_IN_FLIGHT = 1024
BATCHES_IN_FLIGHT = 32
BATCH = 100
_TICKERS = [f"T{number}" for number in range(10)]
_EXPIRIES = [f"2130-{month:02}-21" for month in range(1, 11)]


def resting_orders() -> Iterator[NewOrder]:
    """Bids under and asks over what a price spread evenly from 70 to 130 is worth, a hundred to a market."""
    chance, ids = random.Random(1), map(str, itertools.count())
    while True:
        ticker, expiry = chance.choice(_TICKERS), chance.choice(_EXPIRIES)
        for _ in range(BATCH):
            kind, strike, side = chance.choice("CP"), chance.randrange(85, 116), chance.choice(list(Side))
            value = (130 - strike if kind == "C" else strike - 70) ** 2 / 120
            price = value - side.sign * chance.randrange(1, 11) / 10
            yield NewOrder(next(ids), f"{kind}({ticker}, {strike}, {expiry})", side, "10", f"{price:.2f}")


async def per_second(send: Callable[[], Awaitable[object]], count: int, in_flight: int) -> float:
    async def keep_sending() -> None:
        for _ in turns:
            await send()

    collect_garbage_rarely()
    turns, started = iter(range(count)), time.monotonic()
    await asyncio.gather(*(keep_sending() for _ in range(in_flight)))
    return count / (time.monotonic() - started)


async def measure_throughput(singles: int, batches: int, *, scattered: bool) -> None:
    async with bare_round_trip() as round_trip:
        bare = await per_second(round_trip, 2 * singles, SINGLES_IN_FLIGHT)
    async with bare_round_trip("stored") as write:
        synced = await per_second(write, singles // 6, SINGLES_IN_FLIGHT)
    alone, alone_costs = await _run(singles, 1, SINGLES_IN_FLIGHT, scattered)
    together, together_costs = await _run(batches, BATCH, BATCHES_IN_FLIGHT, scattered)
    rates = {
        "Bare request and reply": bare,
        "Bare synced write to one stream": synced,
        "Single orders": alone,
        f"Orders in batches of {BATCH}": together,
    }
    show_table(
        ["", "A second", "To bare"],
        [(name, round(rate), f"{rate / bare:.2f}") for name, rate in rates.items()],
    )
    show()
    costs = [(name, round(cost), round(together_costs[name])) for name, cost in alone_costs.items()]
    show_table(["Processor microseconds an order", "Single", "In batches"], costs)


async def _run(requests: int, size: int, in_flight: int, scattered: bool) -> tuple[float, dict[str, float]]:
    """Orders a second, and each process's microseconds an order once all their reports are out."""
    orders = list(itertools.islice(resting_orders(), requests * size))
    if scattered:
        random.Random(1).shuffle(orders)
    waiting = iter(orders)
    async with running_venue() as venue:

        def place() -> Awaitable[object]:
            order = next(waiting)
            return venue.buyer.place(order.side, order.contract, quantity=order.quantity, price=order.price)

        for ticker in _TICKERS:
            await venue.seller.place("buy", f"C({ticker}, 1, {_EXPIRIES[0]})", quantity=1, price=1)
        meter = Meter()
        send = place if size == 1 else lambda: enter(venue.buyer, list(itertools.islice(waiting, size)))
        rate = size * await per_second(send, requests, in_flight)
        await anext(venue.buyer.reports(after=len(orders) - 1))
        await venue.operator.markets()
        return rate, {name: 1e6 * seconds / len(orders) for name, seconds in meter.seconds().items()}
