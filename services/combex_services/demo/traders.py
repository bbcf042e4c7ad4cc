"""Simulated traders: a market maker on two stocks, and customers who name their own contracts."""

import asyncio
import itertools
import math
import random
from datetime import UTC, date, datetime, timedelta
from statistics import NormalDist

from combex.client import Client
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.wire.requests import NewOrder
from combex_services.demo.narrator import Narrator

_OPENING_PRICES = {"AAPL": 200.0, "MSFT": 400.0}
_DEVIATION = 0.08
"""Of a price at expiry, as a share of today's."""
_CORRELATION = 0.6
_STRIKES = [step / 40 for step in range(34, 47)]
_PAUSE_SECONDS = 0.8
_ORDERS_PER_REQUOTE = 8
_LIFETIME = timedelta(seconds=30)


class Crowd:
    def __init__(
        self, buyer: Client, seller: Client, maker: Client, narrator: Narrator, expiry: date
    ) -> None:
        self.expiry = expiry
        self._clients = {Side.BUY: buyer, Side.SELL: seller}
        self._maker = maker
        self._narrator = narrator
        self._prices = dict(_OPENING_PRICES)
        self._random = random.Random(2021)
        self._ids = map(str, itertools.count())

    async def trade(self) -> None:
        self._narrator.heading(
            "A market maker quotes AAPL and MSFT. Customers name their own strikes and baskets."
        )
        for number in itertools.count():
            if number % _ORDERS_PER_REQUOTE == 0:
                await self._requote()
            await self._place_for_a_customer()
            await asyncio.sleep(_PAUSE_SECONDS)

    async def _requote(self) -> None:
        await self._maker.cancel_all()
        orders = []
        for ticker, opening in _OPENING_PRICES.items():
            self._prices[ticker] += (
                self._random.gauss(0, 0.002 * opening) + (opening - self._prices[ticker]) / 10
            )
            for share, kind, side in itertools.product(_STRIKES, OptionType, Side):
                contract = Contract(kind, ticker, round(share * opening), self.expiry)
                margin = self._random.uniform(0.0005, 0.004) * opening
                price = self._value(contract) - side.sign * margin
                if price >= 0.01:
                    orders.append(NewOrder(next(self._ids), contract.id, side, "10", f"{price:.2f}"))
        await self._maker.batch(orders)

    async def _place_for_a_customer(self) -> None:
        """A customer asks for a quote, and then either takes it or rests an order near fair value."""
        choose = self._random.choice
        weights = choose([{"AAPL": 1}, {"MSFT": 1}, {"AAPL": 2, "MSFT": 1}, {"AAPL": 3, "MSFT": -1}])
        forward = sum(weight * self._prices[ticker] for ticker, weight in weights.items())
        strike = round(forward * self._random.uniform(0.93, 1.07))
        contract, side = Contract(choose(list(OptionType)), weights, strike, self.expiry), choose(list(Side))
        client, quantity = self._clients[side], self._random.randint(1, 3)
        quote = await client.quote(contract, quantity)
        self._narrator.quote(quote)
        quoted = quote.ask if side is Side.BUY else quote.bid
        takes = quoted is not None and self._random.random() < 0.6
        limit = float(quoted) + side.sign * 0.02 if quoted is not None and takes else self._value(contract)
        price = f"{max(limit, 0.01):.2f}"
        self._narrator.order(side, quantity, contract, price)
        await client.place(
            side, contract, quantity=quantity, price=price, expire_time=datetime.now(UTC) + _LIFETIME
        )

    def _value(self, contract: Contract) -> float:
        """Bachelier's formula, which serves for baskets too, since it takes prices to be normal."""
        parts = [float(weight) * self._prices[ticker] for ticker, weight in contract.weights]
        variance = _CORRELATION * sum(parts) ** 2 + (1 - _CORRELATION) * sum(part**2 for part in parts)
        deviation = _DEVIATION * math.sqrt(variance)
        depth = contract.sign * (sum(parts) - float(contract.strike)) / deviation
        return deviation * (depth * NormalDist().cdf(depth) + NormalDist().pdf(depth))
