"""Simulated market makers, who requote chains of standard options on two stocks as their prices move."""

import asyncio
import itertools
import math
import random
from contextlib import suppress
from datetime import UTC, date, datetime
from statistics import NormalDist

from combex.client import Client
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex.protocol.replies import RulesInForce
from combex.protocol.requests import TwoSidedQuote
from combex_services.demo.rules import on_tick

_OPENING_PRICES = {"AAPL": 200.0, "MSFT": 400.0}
_VOLATILITY = 0.24
_CORRELATION = 0.6
_STRIKES = [step / 40 for step in range(35, 46)]
_SIZE = 10
_REQUOTE_SECONDS = 0.5  # Slow enough to watch.
_STEP = 0.00015  # Of the price. It moves most quotes, and seldom by as much as the makers' edges.


class Makers:
    def __init__(self, clients: list[Client], rules: RulesInForce, expiries: list[date]) -> None:
        self.rules = rules
        self.expiries = expiries
        self._prices = dict(_OPENING_PRICES)
        self._chains = list(itertools.product(clients, self._prices, expiries))
        self._edges: dict[tuple[Client, Contract, Side], float] = {}
        self._random = random.Random(2021)

    async def quote(self) -> None:
        await asyncio.gather(*itertools.starmap(self._quote, self._chains))

    async def keep_quoting(self) -> None:
        while True:
            await asyncio.sleep(_REQUOTE_SECONDS)
            for ticker, opening in _OPENING_PRICES.items():
                drift = (opening - self._prices[ticker]) / 100
                self._prices[ticker] += self._random.gauss(drift, _STEP * opening)
            await self.quote()

    def value(self, contract: Contract) -> float:
        """Bachelier's formula, which serves for baskets too, since it takes prices to be normal."""
        years = (contract.expiry - datetime.now(UTC).date()).days / 365
        discount = math.exp(-float(self.rules.rate) * years)  # Or their own quotes would match, as boxes.
        parts = [float(weight) * self._prices[ticker] / discount for ticker, weight in contract.weights]
        variance = _CORRELATION * sum(parts) ** 2 + (1 - _CORRELATION) * sum(part**2 for part in parts)
        deviation = _VOLATILITY * math.sqrt(variance * max(years, 1 / 365))
        depth = contract.sign * (sum(parts) - float(contract.strike)) / deviation
        return discount * deviation * (depth * NormalDist().cdf(depth) + NormalDist().pdf(depth))

    def forward(self, weights: dict[str, int]) -> float:
        return sum(weight * self._prices[ticker] for ticker, weight in weights.items())

    async def _quote(self, client: Client, ticker: str, expiry: date) -> None:
        quotes = []
        for share, kind in itertools.product(_STRIKES, OptionType):
            contract = Contract(kind, ticker, round(share * _OPENING_PRICES[ticker]), expiry)
            value = self.value(contract)
            bid, ask = (value - side.sign * self._edge(client, contract, side) for side in Side)
            shown_bid = on_tick(bid, self.rules) if bid > 0 else None
            quotes.append(TwoSidedQuote.of(contract, bid=shown_bid, ask=on_tick(ask, self.rules), size=_SIZE))
        with suppress(Rejected):  # A guest's order may put a quote outside the band, until prices move.
            await client.mass_quote(ticker, expiry, quotes)

    def _edge(self, client: Client, contract: Contract, side: Side) -> float:
        """Mostly tight, and some wide. Each maker keeps its own."""
        if (client, contract, side) not in self._edges:
            share = 0.0003 + 0.006 * self._random.random() ** 2
            self._edges[client, contract, side] = share * _OPENING_PRICES[contract.underlyings[0]]
        return self._edges[client, contract, side]
