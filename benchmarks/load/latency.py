"""Order to fill, counted from when the order was due, so that a stall counts for all that it delays."""

import asyncio
import math
import random
import signal
import statistics
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from decimal import Decimal

from msgspec.structs import replace

from benchmarks.load.bare import bare_round_trip
from benchmarks.load.venue import EXPIRY, Meter, running_venue
from combex import Client, Contract, Order, OrderStatus, Side
from combex_services.cli.output.terminal import show, show_table

_TAKER = "take-"
_HALF_SPREAD = Decimal("0.1")


def resting_market(quantity: int) -> list[Order]:
    """A bid and an ask on the call and the put of 50 strikes."""
    orders = []
    for strike in range(75, 125):
        for kind, distance in (("call", 130 - strike), ("put", strike - 70)):
            value = round(Decimal(distance**2) / 120, 2)
            contract = Contract(kind, "T", strike, EXPIRY)
            orders += [
                Order("", side, contract, Decimal(quantity), value - side.sign * _HALF_SPREAD)
                for side in Side
            ]
    return orders


async def on_schedule(
    rate: int, count: int, send: Callable[[int], Awaitable[object]]
) -> tuple[list[float], list[float]]:
    """When each request was due, and when it was answered. None waits for the one before."""

    async def timed(number: int) -> float:
        await send(number)
        return time.perf_counter()

    alarm = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGALRM, alarm.set)
    start = time.perf_counter() + 0.1
    due, tasks = [start + number / rate for number in range(count)], []
    for number, moment in enumerate(due):
        # The loop's own timers are a millisecond coarse, and a blocking sleep would hold up the reports.
        while (left := moment - time.perf_counter()) > 0:
            alarm.clear()
            signal.setitimer(signal.ITIMER_REAL, left)
            await alarm.wait()
        tasks.append(asyncio.create_task(timed(number)))
    return due, await asyncio.gather(*tasks)


def order_flow(resting: list[Order], count: int, *, all_trade: bool) -> list[Order]:
    """Each order takes one unit from a resting order. Unless all trade, the next puts that order back."""
    chance, flow = random.Random(1), list[Order]()
    while len(flow) < count:
        order = chance.choice(resting)
        side = Side.BUY if order.side is Side.SELL else Side.SELL
        flow.append(Order(f"{_TAKER}{len(flow)}", side, order.contract, Decimal(1), order.price))
        if not all_trade:
            flow.append(replace(order, id=f"back-{len(flow)}"))
    return flow


async def measure_latency(rate: int, seconds: int, *, all_trade: bool) -> None:
    count = rate * seconds
    resting = resting_market(quantity=count if all_trade else 1)
    flow = order_flow(resting, count, all_trade=all_trade)
    async with bare_round_trip() as round_trip:
        bare = _row("Bare request and reply", *await on_schedule(rate, count // 4, lambda _: round_trip()))
    async with running_venue() as venue:
        await venue.rest(resting)
        await venue.operator.auction("T")
        filled: dict[str, float] = {}

        def send(number: int) -> Awaitable[object]:
            order = flow[number]
            client = venue.buyer if order.side is Side.BUY else venue.seller
            return client.place(
                order.side, order.contract, quantity=1, price=order.price, client_order_id=order.id
            )

        async def listen(client: Client) -> None:
            async with aclosing(client.reports()) as reports:
                async for report in reports:
                    if report.order.status is OrderStatus.FILLED:
                        filled[report.order.client_order_id] = time.perf_counter()

        listeners = [asyncio.create_task(listen(client)) for client in (venue.buyer, venue.seller)]
        meter = Meter()
        due, acknowledged = await on_schedule(rate, len(flow), send)
        await asyncio.sleep(1)
        costs = meter.seconds()
        for listener in listeners:
            listener.cancel()
    takers = {
        order.id: moment for order, moment in zip(flow, due, strict=True) if order.id.startswith(_TAKER)
    }
    fills = _row("Order to fill", list(takers.values()), [filled.get(name, math.inf) for name in takers])
    rows = [bare, _row("Order to acknowledgement", due, acknowledged), fills]
    show_table(["Milliseconds", "Median", "99th percentile", "Worst"], rows)
    show(f"Of {len(flow)} orders, {len(takers)} could trade, and {len(takers.keys() & filled)} of those did.")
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
