"""A simulated market maker, who keeps chains of standard options on two stocks."""

import asyncio
import itertools
import math
import random
from datetime import UTC, date, datetime
from statistics import NormalDist

from combex.client import Client
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.protocol.replies import RulesInForce
from combex.protocol.requests import NewOrder, Replacement
from combex_services.demo.rules import on_tick

_OPENING_PRICES = {"AAPL": 200.0, "MSFT": 400.0}
_VOLATILITY = 0.24
_CORRELATION = 0.6
_STRIKES = [step / 40 for step in range(35, 46)]
_SIZE = 10
_REQUOTE_SECONDS = 1.5  # Slow enough to watch.


class Maker:
    def __init__(self, client: Client, rules: RulesInForce, expiries: list[date]) -> None:
        self.rules = rules
        self.expiries = expiries
        self.standing_still = asyncio.Lock()
        self._client = client
        self._prices = dict(_OPENING_PRICES)
        self._chains = list(itertools.product(self._prices, expiries))
        self._random = random.Random(2021)

    async def open(self) -> None:
        await asyncio.gather(*(self._quote(ticker, expiry) for ticker, expiry in self._chains))

    async def keep_quoting(self) -> None:
        for ticker, expiry in itertools.cycle(self._chains):
            await asyncio.sleep(_REQUOTE_SECONDS)
            opening = _OPENING_PRICES[ticker]
            self._prices[ticker] += self._random.gauss((opening - self._prices[ticker]) / 20, opening / 2000)
            async with self.standing_still:
                await self._quote(ticker, expiry)

    def value(self, contract: Contract) -> float:
        """Bachelier's formula, which serves for baskets too, since it takes prices to be normal."""
        years = (contract.expiry - datetime.now(UTC).date()).days / 365
        discount = math.exp(-float(self.rules.rate) * years)  # Or its own orders would match, as boxes.
        parts = [float(weight) * self._prices[ticker] / discount for ticker, weight in contract.weights]
        variance = _CORRELATION * sum(parts) ** 2 + (1 - _CORRELATION) * sum(part**2 for part in parts)
        deviation = _VOLATILITY * math.sqrt(variance * max(years, 1 / 365))
        depth = contract.sign * (sum(parts) - float(contract.strike)) / deviation
        return discount * deviation * (depth * NormalDist().cdf(depth) + NormalDist().pdf(depth))

    def forward(self, weights: dict[str, int]) -> float:
        return sum(weight * self._prices[ticker] for ticker, weight in weights.items())

    async def _quote(self, ticker: str, expiry: date) -> None:
        """One batch moves the chain. Orders that back off go first, or others might cross them."""
        resting = {(o.contract, o.side): o for o in await self._client.orders(ticker, expiry)}
        opening = _OPENING_PRICES[ticker]
        backing_off: list[NewOrder | Replacement] = []
        advancing: list[NewOrder | Replacement] = []
        for share, kind, side in itertools.product(_STRIKES, OptionType, Side):
            contract = Contract(kind, ticker, round(share * opening), expiry)
            margin = (0.0002 + 0.006 * self._random.random() ** 2) * opening  # Mostly tight, some wide.
            price = on_tick(self.value(contract) - side.sign * margin, self.rules)
            if (order := resting.get((contract, side))) is None:
                advancing.append(NewOrder.of(side, contract, quantity=_SIZE, price=price))
            else:
                group = advancing if side.sign * (price - order.price) > 0 else backing_off
                group.append(
                    Replacement.of(order.order_id, quantity=order.cumulative_quantity + _SIZE, price=price)
                )
        await self._client.batch(backing_off + advancing)
