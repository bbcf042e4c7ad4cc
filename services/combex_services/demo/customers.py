"""Simulated customers, who name their own strikes, baskets and packages."""

import asyncio
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import cycle

from combex.client import Client
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.market.package import Package
from combex.market.rejection import Rejected
from combex_services.demo.maker import Makers
from combex_services.demo.narrator import Narrator
from combex_services.demo.rules import on_tick

_BASKETS = [{"AAPL": 1}, {"AAPL": 2, "MSFT": 1}, {"MSFT": 1}, {"AAPL": 1, "MSFT": 1}, {"AAPL": 3, "MSFT": -1}]
_PACKAGES: list[tuple[str, list[tuple[str, float, int]]]] = [
    ("AAPL", [("call", 0.975, 1), ("call", 1.025, -1)]),  # A vertical.
    ("MSFT", [("call", 1, 1), ("put", 1, 1)]),  # A straddle.
    ("AAPL", [("call", 0.95, 1), ("call", 1, -2), ("call", 1.05, 1)]),  # A butterfly.
    ("MSFT", [("put", 0.95, 1), ("call", 1.025, -1)]),  # A collar, for a credit.
]
"""Each leg has a type, a strike as a share of the price, and a ratio."""
_PAUSE_SECONDS = 1.5  # Slow enough to read.
_MATCH_SECONDS = 2.5  # Long enough for a basket's auction.
_STRIKE_STEP = 5
_LIFETIME = timedelta(seconds=60)


class Customers:
    def __init__(self, buyer: Client, seller: Client, makers: Makers, narrator: Narrator) -> None:
        self._clients = {Side.BUY: buyer, Side.SELL: seller}
        self._makers = makers
        self._narrator = narrator
        self._expiry = makers.expiries[0]
        self._random = random.Random(2021)

    async def trade(self) -> None:
        """Contracts, sides and tempers take turns, so that a short look sees some of each."""
        await self._narrator.introduce_chain("AAPL", self._expiry)
        sides, tempers = cycle((Side.BUY, Side.BUY, Side.SELL, Side.SELL)), cycle((True, True, False))
        for contract, side, is_eager in zip(self._contracts(), sides, tempers, strict=False):
            await asyncio.sleep(_PAUSE_SECONDS)
            try:
                await self._visit(side, contract, self._random.randint(1, 3), is_eager)
            except Rejected as rejection:
                self._narrator.remark(f"Refused: {rejection}.")

    def _contracts(self) -> Iterator[Contract]:
        for weights, (ticker, legs) in zip(cycle(_BASKETS), cycle(_PACKAGES)):
            strike = round(self._makers.forward(weights) * self._random.uniform(0.96, 1.04))
            yield Contract(self._random.choice(list(OptionType)), weights, strike, self._expiry)
            steps = self._makers.forward({ticker: 1}) / _STRIKE_STEP
            yield Package(
                (Contract(kind, ticker, _STRIKE_STEP * round(share * steps), self._expiry), ratio)
                for kind, share, ratio in legs
            )

    async def _visit(self, side: Side, contract: Contract, quantity: int, is_eager: bool) -> None:
        """A customer asks for a quote, and then either takes it or rests an order short of fair value."""
        client = self._clients[side]
        self._narrator.customer(side, quantity, contract)
        quote = await client.quote(contract, quantity)
        self._narrator.quote(quote)
        quoted = quote.ask if side is Side.BUY else quote.bid
        taken = quoted if is_eager else None
        if taken is None:
            value = sum(ratio * self._makers.value(leg) for leg, ratio in contract.legs)
            limit = value - side.sign * 0.02 * abs(value)
        else:
            limit = float(taken) + side.sign * self._random.uniform(0.2, 0.9)
        price = on_tick(limit, self._makers.rules, net=isinstance(contract, Package))
        self._narrator.order(side, quantity, contract, price)
        await client.place(
            side, contract, quantity=quantity, price=price, expire_time=datetime.now(UTC) + _LIFETIME
        )
        if not await self._narrator.next_match(_MATCH_SECONDS):
            self._narrator.remark("No match yet. The order rests, and can help to cover later ones.")
