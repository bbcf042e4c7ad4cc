"""Makers requote real chains as prices wander, while customers trade stocks and baskets. A fault fails it."""

import asyncio
import json
import math
import random
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count, cycle, product
from pathlib import Path
from statistics import median
from typing import Any

import nats
from nats.aio.msg import Msg

from benchmarks.load.soak import VENUE
from benchmarks.load.venue import Meter, Venue, running_venue
from benchmarks.load.wandering import WanderingChain
from combex import Client, Contract, Rejected, split_markets
from combex.files import read_orders
from combex.protocol.feeds import Execution
from combex_services.cli.output.terminal import show, show_table

PROTECTED, UNPROTECTED = ("maker1", "maker2"), ("maker3", "maker4")
"""Each chain has one maker of each kind."""
WIDTHS = (1, 2, 10, 30)
_DAYS = 51  # From the Dow chains' date to their March expiry.
_THROUGH = (
    Decimal("0.1"),
    Decimal("0.25"),
)  # A customer's limit is this share, and this much, past the market.
_PAUSE_SECONDS = 1.0  # Between one customer's orders, on average.
_PATIENCE_SECONDS = 10
_MOST_TRADED, _WINDOW_SECONDS = 8, 2  # So low that customers reach it often.
_DEPOSIT = 50_000_000

Makers = dict[WanderingChain, list[Client]]


class Run:
    def __init__(self, venue: Venue, chains: list[WanderingChain], seconds: float) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.faults: list[str] = []
        self.quotes = self.trips = 0
        self._tripped: set[tuple[Client, WanderingChain]] = set()
        self._venue, self._chains, self._until = venue, chains, time.monotonic() + seconds

    async def play(self, makers: Makers, rate: float, seed: int) -> None:
        started, step = time.monotonic(), 1 / len(makers) / rate
        await asyncio.gather(
            *(self.requote(c, own, rate, started + i * step) for i, (c, own) in enumerate(makers.items())),
            *(self._customer(width, random.Random(f"{seed} {width}")) for width in WIDTHS),
        )

    async def _customer(self, width: int, draw: random.Random) -> None:
        for _, seconds in await self.trade(f"customer{width}", width, _PAUSE_SECONDS, draw):
            self.seconds[f"Order to fill, {width:>2} stocks"].append(seconds)

    async def flood(self, chain: WanderingChain, maker: Client) -> None:
        """Requote again as soon as the answer comes."""
        while (now := time.monotonic()) < self._until:
            await self._send(chain, maker, now)

    async def requote(self, chain: WanderingChain, makers: list[Client], rate: float, due: float) -> None:
        """The makers take turns, on the clock, and the last takes those of one whose protection has tripped.

        None waits for an answer before it sends the next.
        """
        async with asyncio.TaskGroup() as tasks:
            for turn in count():
                if (moment := due + turn / rate) > self._until:
                    return
                await asyncio.sleep(moment - time.monotonic())
                if (maker := makers[turn % len(makers)], chain) in self._tripped:
                    maker = makers[-1]
                tasks.create_task(self._send(chain, maker, moment))

    async def _send(self, chain: WanderingChain, maker: Client, due: float) -> None:
        if (maker, chain) in self._tripped:
            return
        try:
            await maker.mass_quote(chain.ticker, chain.expiry, quotes := chain.move())
        except Rejected as error:
            if error.code != "protection_tripped":
                self.faults.append(f"a requote of {chain.ticker} was refused: {error}")
            elif (maker, chain) not in self._tripped:
                self.trips += 1
                self._tripped.add((maker, chain))
                await asyncio.sleep(_WINDOW_SECONDS)  # A reset forgets the window, so it waits that out.
                await maker.reset_protection(chain.ticker)
                self._tripped.remove((maker, chain))
            return
        self.quotes += sum((each.bid is not None) + (each.ask is not None) for each in quotes)
        self.seconds["Requote to answer"].append(time.monotonic() - due)

    async def trade(
        self, account: str, width: int, pause: float, draw: random.Random
    ) -> list[tuple[Contract, float]]:
        """A customer on plain nats-py takes options on so many stocks at once. Gives each fill's seconds."""
        filled = []
        closed: dict[str, asyncio.Future[Any]] = defaultdict(asyncio.Future)

        async def hear(message: Msg) -> None:
            for order in (report["order"] for report in json.loads(message.data)["records"]):
                if order["leaves_quantity"] == "0":
                    closed[order["client_order_id"]].set_result(order)

        seed = self._venue.folder.registry.credentials(account).read_text().strip()
        async with await nats.connect(self._venue.url, nkeys_seed_str=seed) as connection:
            await connection.subscribe("combex.reports", cb=hear)
            while time.monotonic() < self._until - 2 * _PAUSE_SECONDS:
                await asyncio.sleep(draw.uniform(0, 2 * pause))
                order = _marketable(draw.sample(self._chains, min(width, len(self._chains))), draw)
                final, started = closed[order["client_order_id"]], time.monotonic()
                answer = await connection.request("combex.request.place", json.dumps(order).encode(), 30)
                if json.loads(answer.data)["type"] != "accepted":
                    self.faults.append(f"{order} was refused: {answer.data.decode()}")
                    continue
                await asyncio.wait([final], timeout=_PATIENCE_SECONDS)
                if final.done() and final.result()["status"] == "filled":
                    seconds = time.monotonic() - started
                    filled.append((Contract.parse(order["contract"]), seconds))
                else:
                    self.faults.append(f"{'unfilled' if final.done() else 'unanswered'}: {order}")
        return filled


def _marketable(chains: list[WanderingChain], draw: random.Random) -> dict[str, str]:
    """An option on a sum is covered by one on each stock, at strikes that add up. So their asks bound it."""
    kind = draw.choice(["call", "put"])
    legs = [chain.near_the_money(kind, draw) for chain in chains]
    strike = sum((Contract.parse(leg.contract).strike for leg in legs), Decimal(0))
    contract = Contract(kind, {chain.ticker: 1 for chain in chains}, strike, chains[0].expiry)
    side, sign, price = "buy", 1, sum(Decimal(leg.ask or 0) for leg in legs)
    if len(legs) == 1 and Decimal(legs[0].bid or 0) > 1 and draw.random() < 0.5:
        side, sign, price = "sell", -1, Decimal(legs[0].bid or 0)
    limit = round(price + sign * (_THROUGH[0] * price + _THROUGH[1]), 2)
    terms = {
        "contract": str(contract),
        "side": side,
        "quantity": str(draw.randint(1, 5)),
        "price": str(limit),
    }
    return {"client_order_id": uuid.uuid4().hex, "time_in_force": "ioc", **terms}


def wash_trades(fills: list[Execution]) -> list[str]:
    """Matches of one account alone, or with one account on both sides of a contract."""
    matches: dict[str, set[tuple[str, Contract, str]]] = defaultdict(set)
    for fill in fills:
        matches[fill.match_id].add((fill.account, fill.contract, fill.side))
    return [
        f"{name} is a wash trade"
        for name, legs in matches.items()
        if len({leg[0] for leg in legs}) == 1 or len({leg[:2] for leg in legs}) < len(legs)
    ]


def past_protection(fills: list[Execution]) -> list[str]:
    recent: dict[tuple[str, str], list[Execution]] = defaultdict(list)
    faults, window = [], timedelta(seconds=_WINDOW_SECONDS)
    for fill in (each for each in fills if each.account in PROTECTED):
        key = fill.account, fill.contract.underlyings[0]
        recent[key] = [*(each for each in recent[key] if fill.time - each.time < window), fill]
        if sum(each.quantity for each in recent[key]) > _MOST_TRADED:
            faults.append(f"{fill.match_id} takes {fill.account} past its protection in {key[1]}")
    return faults


async def _fills(venue: Venue) -> list[Execution]:
    fills = []
    async with aclosing(venue.operator.fills(after=0)) as feed:
        while True:
            try:
                fills.append(await asyncio.wait_for(anext(feed), 2))
            except TimeoutError:
                return fills


@asynccontextmanager
async def making_markets(
    file: Path, seed: int, rules: str, customers: Sequence[str] = ()
) -> AsyncIterator[tuple[Venue, Makers]]:
    """An exchange with every chain quoted."""
    markets = split_markets(read_orders([file]).orders)
    opening = datetime.combine(markets[0].expiry - timedelta(_DAYS), datetime.min.time(), UTC).timestamp()
    accounts = (*PROTECTED, *UNPROTECTED, *(f"customer{width}" for width in WIDTHS), *customers)
    async with running_venue(
        rules,
        f"--clock-offset={opening - time.time()}",
        accounts=accounts,
        capped=(market.underlyings[0] for market in markets),
        deposit=_DEPOSIT,
    ) as venue:
        discount = math.exp(-float((await venue.buyer.rules()).rate) * _DAYS / 365)
        draw = random.Random(seed)
        chains = [WanderingChain(m, discount, draw) for m in markets if m.expiry == markets[0].expiry]
        clients = {name: await venue.client(name) for name in (*PROTECTED, *UNPROTECTED)}
        pairs = cycle([clients[first], clients[second]] for first, second in product(PROTECTED, UNPROTECTED))
        makers = dict(zip(chains, pairs, strict=False))
        for chain, own in makers.items():
            await own[0].protect(chain.ticker, quantity=_MOST_TRADED, window_seconds=_WINDOW_SECONDS)
            for maker in own:
                await maker.mass_quote(chain.ticker, chain.expiry, chain.move())
        # A bid that rests under the market keeps the basket book clearing, with every chain in its market.
        index = Contract(
            "put", {c.ticker: 1 for c in chains}, round(sum(c.forward for c in chains)), chains[0].expiry
        )
        await venue.buyer.place("buy", index, quantity=1, price=1)
        await venue.operator.auction("baskets")  # The clock starts once the basket clearer is warm.
        yield venue, makers


async def measure_makers(file: Path, seconds: float, rate: float, seed: int) -> bool:
    async with making_markets(file, seed, VENUE.read_text()) as (venue, makers):
        meter, stored, started = Meter(), await venue.stored_bytes(), time.monotonic()
        run = Run(venue, list(makers), seconds)
        await run.play(makers, rate, seed)
        used, elapsed, stored = (
            meter.seconds(),
            time.monotonic() - started,
            await venue.stored_bytes() - stored,
        )
        fills = await _fills(venue)
        run.faults += wash_trades(fills) + past_protection(fills)
        command = [sys.executable, "-m", "combex_services", "audit", "--url", venue.url]
        audit = await asyncio.create_subprocess_exec(
            *command, "--credentials", venue.folder.registry.service_credentials("auditor")
        )
        if await audit.wait():
            run.faults.append("the audit failed")
    show(f"{run.quotes / elapsed:,.0f} quotes a second, at {stored / run.quotes:.0f} bytes each.")
    show(f"{len(fills)} fills. Protection tripped {run.trips} times.")
    rows = [
        (name, len(times), f"{1e3 * median(times):.0f}", f"{1e3 * max(times):.0f}")
        for name, times in sorted(run.seconds.items())
    ]
    show_table(["", "Count", "Median, ms", "Worst, ms"], rows)
    show_table(["Process", "% of a core"], [(name, f"{100 * s / elapsed:.0f}") for name, s in used.items()])
    for line in (*run.faults[:20], f"{len(run.faults)} faults"):
        show(line)
    return not run.faults
