"""Whole contracts at random strikes, under the venue's rules, for as long as asked. It fails on any fault."""

import asyncio
import math
import random
import time
from collections import defaultdict
from contextlib import aclosing, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.load.venue import Venue, enter, running_venue
from benchmarks.load.wandering import black
from combex import Client, Contract, NewOrder, OrderState, Rejected
from combex_services.cli.output.terminal import show, show_table

VENUE = Path(__file__).parents[2] / "examples" / "venue.toml"
STALL_SECONDS = {1: 1.0, 2: 10.0}
"""By the number of assets. A basket may take its auction's whole deadline."""
_CENT = Decimal("0.01")
_STRIKES = (*range(60, 90, 5), *(Decimal(half) / 2 for half in range(180, 220, 5)), *range(110, 145, 5))
_DEVIATION = 0.12  # Of the price at expiry, as a share of it: a few months of an ordinary stock.
_MOST_RESTING = 12  # Customers' orders in one market. The oldest are cancelled.


class Soak:
    """Each market takes turns between its maker and its customers, so that quotes are fresh when used."""

    def __init__(self, venue: Venue, patient: Client, rate: float) -> None:
        """The orders that rest are `patient`'s, since a taker may not trade with its own."""
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.faults: list[str] = []
        self._venue, self._patient, self._rate = venue, patient, rate
        self._closed: dict[str, asyncio.Future[OrderState]] = defaultdict(asyncio.Future)

    async def follow_reports(self) -> None:
        async with aclosing(self._venue.buyer.reports()) as reports:
            async for report in reports:
                if not report.order.leaves_quantity:
                    self._closed[report.order.order_id].set_result(report.order)

    async def follow_quotes(self) -> None:
        async with aclosing(self._venue.operator.quotes()) as updates:
            async for update in updates:
                self.seconds["Published quotes, age"].append(time.time() - update.time.timestamp())
                if update.book != "baskets" and not all(series.implied for series in update.quotes):
                    self.faults.append(f"the quotes of {update.book} failed at {update.sequence}")

    async def trade(self, assets: list[str], expiry: date, draw: random.Random, until: float) -> None:
        spots = dict.fromkeys(assets, 100.0)
        while time.monotonic() < until:
            for asset in assets:
                spots[asset] = min(110, max(90, spots[asset] + draw.gauss(0, 0.1)))
                await self._requote(asset, spots[asset], expiry, draw)
            for order in (await self._patient.orders(expiry=expiry))[:-_MOST_RESTING]:
                with suppress(Rejected):  # It may have just traded.
                    await self._patient.cancel(order.order_id)
            for _ in range(4):
                strike = round(Decimal(len(assets) * draw.uniform(80, 120)), draw.choice([0, 0, 1, 2]))
                contract = Contract(draw.choice(["call", "put"]), " + ".join(assets), strike, expiry)
                await self._customer(contract, draw)
                await asyncio.sleep(draw.uniform(0, 0.2))

    async def _requote(self, asset: str, spot: float, expiry: date, draw: random.Random) -> None:
        discount = math.exp(-self._rate * (expiry - datetime.now(UTC).date()).days / 365)
        items = []
        for strike, kind, side in product(_STRIKES, ("call", "put"), ("buy", "sell")):
            value, edge = discount * black(spot, float(strike), kind, _DEVIATION), draw.randint(2, 10) / 100
            if (price := Decimal(value + (edge if side == "sell" else -edge)).quantize(_CENT)) > 0:
                contract = Contract(kind, asset, strike, expiry)
                items.append(NewOrder.of(side, contract, quantity=draw.randint(1, 500), price=price))
        await self._venue.seller.cancel_all(asset, expiry)
        await enter(self._venue.seller, items)

    async def _customer(self, contract: Contract, draw: random.Random) -> None:
        """Two in three trade at the quote. The rest stop just short, and may cross only in fractions."""
        customer, side = self._venue.buyer, draw.choice(["buy", "sell"])
        size = draw.choice([1, 1, 7, 100, draw.randint(1, 500)])
        started = time.monotonic()
        try:
            quote = await customer.quote(contract, size)
            self._note("Quote", contract, started)
            if (price := quote.ask if side == "buy" else quote.bid) is None:
                return
            if draw.random() < 1 / 3:
                if (price := price + _CENT * draw.randint(1, 5) * (-1 if side == "buy" else 1)) > 0:
                    await self._patient.place(side, contract, quantity=min(size, 7), price=price)
                return
            started = time.monotonic()
            order = await customer.place(side, contract, quantity=size, price=price, time_in_force="ioc")
        except Rejected as error:
            if error.code != "self_cross":
                self.faults.append(f"{side} {size} {contract}: {error}")
            return
        final = await asyncio.wait_for(self._closed[order.order_id], 60)
        self._note("Order to outcome", contract, started)
        if not final.cumulative_quantity:
            self.faults.append(f"{side} {size} {contract} did not trade at its quote, {price}")

    def _note(self, name: str, contract: Contract, started: float) -> None:
        seconds, assets = time.monotonic() - started, len(contract.underlyings)
        self.seconds[f"{name}, {'one asset' if assets == 1 else 'basket'}"].append(seconds)
        if seconds > STALL_SECONDS[assets]:
            self.faults.append(f"{name} stalled for {seconds:.1f} s on {contract}")


async def run_soak(seconds: float, seed: int) -> bool:
    """Three markets on one asset each, and one of baskets on two."""
    async with (
        running_venue(VENUE.read_text(), accounts=["patient"], capped="ABCDE") as venue,
        asyncio.TaskGroup() as tasks,
    ):
        soak = Soak(venue, await venue.client("patient"), float((await venue.buyer.rules()).rate))
        until = time.monotonic() + seconds
        readers = [tasks.create_task(soak.follow_reports()), tasks.create_task(soak.follow_quotes())]
        first = datetime.now(UTC).date() + timedelta(90)
        await asyncio.gather(
            *(
                soak.trade(assets, first + timedelta(number), random.Random(f"{seed} {number}"), until)
                for number, assets in enumerate((["A"], ["B"], ["C"], ["D", "E"]))
            )
        )
        for reader in readers:
            reader.cancel()
    rows = [
        (name, len(times), f"{1e3 * median(times):.0f}", f"{1e3 * max(times):.0f}")
        for name, times in sorted(soak.seconds.items())
    ]
    show_table(["", "Count", "Median, ms", "Worst, ms"], rows)
    for line in (*soak.faults, f"{len(soak.faults)} faults"):
        show(line)
    return not soak.faults
