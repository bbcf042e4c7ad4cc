"""Traders who keep their own records of what they sent and what they heard."""

import asyncio
import itertools
from collections import deque
from contextlib import suppress
from decimal import Decimal

from combex.book.answers import Accepted
from combex.market.rejection import Code, Rejected
from combex.protocol.requests import NewOrder, TwoSidedQuote
from tests.support.live import EXPIRY, call, put

TICKERS = "ABCDEF"
CAP = 500
DESKS = 3
"""Each trader has so many requests under way, so that one silent book does not stop it."""
PAUSE_SECONDS = 2.0
BURST = 100
CHURNED = "C(A, 100, 2132-06-20)"
RESTING_ORDERS = 12


class Trader:
    def __init__(self, name, client, random):
        self.name = name
        self.client = client
        self.acknowledged = {}
        """Order ids, by client order id."""
        self.refused = set()
        self.cancelled = {}
        self.reports = []
        self.traded = set()
        self.mass_quotes = 0
        self.lost_quotes = []
        self.uncovered = 0
        """Orders and mass quotes that were refused for lack of collateral."""
        self._random = random
        self._ids = map(str, itertools.count())
        self._resting = deque()

    async def listen(self):
        async for report in self.client.reports(after=0):
            self.reports.append(report)
            if report.match_id:
                self.traded.add(report.order.order_id)

    async def trade(self, stopping):
        await asyncio.gather(*(self._run_desk(stopping) for _ in range(DESKS)))

    async def churn(self, stopping):
        """Orders that lapse at once give one book enough history for snapshots."""
        while not stopping.is_set():
            await asyncio.sleep(PAUSE_SECONDS / 10)
            terms = {"quantity": 1, "price": 1, "time_in_force": "ioc"}
            names = list(itertools.islice(self._ids, BURST))
            items = [NewOrder.of("buy", CHURNED, client_order_id=name, **terms) for name in names]
            with suppress(Rejected):
                for result in await self.client.batch(items):
                    if isinstance(result, Accepted):
                        self.acknowledged[result.client_order_id] = result.order_id

    async def make_markets(self, stopping):
        await asyncio.gather(*(self._make_market(ticker, stopping) for ticker in TICKERS))

    async def _make_market(self, ticker, stopping):
        """Each mass quote has an ask that nobody takes, whose price tells which of them stands."""
        for mark in itertools.count(1000):
            if stopping.is_set():
                return
            middle = Decimal(self._random.randint(900, 1100)) / 100
            quotes = [
                TwoSidedQuote.of(kind(ticker, 100), bid=middle - 1, ask=middle + 1, size=5)
                for kind in (call, put)
            ]
            quotes.append(TwoSidedQuote.of(call(ticker, 500), ask=mark, size=1))
            try:
                await self.client.mass_quote(ticker, EXPIRY, quotes)
                self.mass_quotes += 1
                await asyncio.sleep(self._random.uniform(0, 4 * PAUSE_SECONDS))
                marks = [o.price for o in await self.client.orders(ticker) if o.price >= 1000]
                if marks != [mark]:
                    self.lost_quotes.append(f"{self.name} quoted {mark} in {ticker}, which shows {marks}")
            except Rejected as error:
                self.uncovered += error.code is Code.INSUFFICIENT_COLLATERAL
                await asyncio.sleep(PAUSE_SECONDS)

    async def _run_desk(self, stopping):
        while not stopping.is_set():
            await asyncio.sleep(self._random.uniform(0, 2 * PAUSE_SECONDS))
            if order_id := await self.place(*self._choose()):
                self._resting.append(order_id)
            if len(self._resting) > RESTING_ORDERS:
                with suppress(Rejected):
                    order = await self.client.cancel(self._resting.popleft())
                    self.cancelled[order.order_id] = order

    async def place(self, side, contract, quantity, price):
        name = next(self._ids)
        try:
            accepted = await self.client.place(
                side, contract, quantity=quantity, price=price, client_order_id=name
            )
        except Rejected as error:
            if error.code is not Code.UNAVAILABLE:
                self.refused.add(name)
            self.uncovered += error.code is Code.INSUFFICIENT_COLLATERAL
            return None
        self.acknowledged[name] = accepted.order_id
        return accepted.order_id

    def _choose(self):
        """A basket's bid is often above the asks of the two standard calls that cover it."""
        random = self._random
        side, quantity = random.choice(["buy", "sell"]), random.randint(1, 5)
        if random.random() < 0.25:
            first = random.randrange(0, len(TICKERS), 2)
            basket = f"{TICKERS[first]} + {TICKERS[first + 1]}"
            return "buy", call(basket, 200), quantity, random.randint(19, 25)
        contract = random.choice([call, call, put])(random.choice(TICKERS), 100)
        return side, contract, quantity, random.randint(8, 11) + (side == "sell")
