"""Order to fill, counted from when the order was due, so that a stall counts for all that it delays."""

import asyncio
import random
import statistics
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from decimal import Decimal

from benchmarks.load.bare import bare_round_trip
from benchmarks.load.venue import EXPIRY, Meter, running_venue
from combex import Client, Contract, Order, OrderStatus, Side
from combex_services.cli.terminal import show, show_table

_DEPTH = Decimal(100_000)
_HALF_SPREAD = Decimal("0.1")


def resting_market() -> list[Order]:
    """A bid and an ask on the call and the put of 50 strikes, deep enough to outlast the run."""
    orders = []
    for strike in range(75, 125):
        for kind, distance in (("call", 130 - strike), ("put", strike - 70)):
            value = round(Decimal(distance**2) / 120, 2)
            contract = Contract(kind, "T", strike, EXPIRY)
            orders += [Order("", side, contract, _DEPTH, value - side.sign * _HALF_SPREAD) for side in Side]
    return orders


async def on_schedule(
    rate: int, count: int, send: Callable[[int], Awaitable[object]]
) -> tuple[list[float], list[float]]:
    """When each request was due, and when it was answered. None waits for the one before."""

    async def timed(number: int) -> float:
        await send(number)
        return time.perf_counter()

    start = time.perf_counter() + 0.1
    due, tasks = [start + number / rate for number in range(count)], []
    for number, moment in enumerate(due):
        while (early := moment - time.perf_counter()) > 0:  # noqa: ASYNC110  Timers have a 1 ms grain.
            await asyncio.sleep(early)
        tasks.append(asyncio.create_task(timed(number)))
    return due, await asyncio.gather(*tasks)


async def measure_latency(rate: int, seconds: int) -> None:
    count, chance, resting = rate * seconds, random.Random(1), resting_market()
    async with bare_round_trip() as round_trip:
        bare = _row("Bare request and reply", *await on_schedule(rate, count // 4, lambda _: round_trip()))
    async with running_venue() as venue:
        await venue.rest(resting)
        await venue.operator.auction("T")
        filled: dict[int, float] = {}

        def take(number: int) -> Awaitable[object]:
            order = chance.choice(resting)
            client, side = (venue.buyer, "buy") if order.side is Side.SELL else (venue.seller, "sell")
            return client.place(
                side, order.contract, quantity=1, price=order.price, client_order_id=f"take-{number}"
            )

        async def listen(client: Client) -> None:
            async with aclosing(client.reports()) as reports:
                async for report in reports:
                    name = report.order.client_order_id
                    if report.order.status is OrderStatus.FILLED and name.startswith("take-"):
                        filled[int(name.removeprefix("take-"))] = time.perf_counter()

        listeners = [asyncio.create_task(listen(client)) for client in (venue.buyer, venue.seller)]
        meter = Meter()
        due, acknowledged = await on_schedule(rate, count, take)
        await asyncio.sleep(1)
        costs = meter.seconds()
        for listener in listeners:
            listener.cancel()
    fills = [filled.get(number, float("inf")) for number in range(count)]
    rows = [bare, _row("Order to acknowledgement", due, acknowledged), _row("Order to fill", due, fills)]
    show_table(["Milliseconds", "Median", "99th percentile", "Worst"], rows)
    show(f"{len(filled)} of {count} orders filled.")
    show()
    show_table(
        ["Process", "Processor microseconds an order"],
        [(n, round(1e6 * s / count)) for n, s in costs.items()],
    )


def _row(name: str, due: list[float], done: list[float]) -> tuple[str, ...]:
    delays = sorted(1000 * (end - start) for start, end in zip(due, done, strict=True))
    return name, *(
        f"{ms:.1f}" for ms in (statistics.median(delays), delays[len(delays) * 99 // 100], delays[-1])
    )
