"""Simulated customers, who name their own strikes and baskets."""

import asyncio
import random
from datetime import UTC, datetime, timedelta
from itertools import cycle

from combex.client import Client
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex_services.demo.maker import Makers
from combex_services.demo.narrator import Narrator
from combex_services.demo.rules import on_tick

_BASKETS = [{"AAPL": 1}, {"AAPL": 2, "MSFT": 1}, {"MSFT": 1}, {"AAPL": 1, "MSFT": 1}, {"AAPL": 3, "MSFT": -1}]
_PAUSE_SECONDS = 1.5  # Slow enough to read.
_MATCH_SECONDS = 2.5  # Long enough for a basket's auction.
_LIFETIME = timedelta(seconds=60)


class Customers:
    def __init__(self, buyer: Client, seller: Client, makers: Makers, narrator: Narrator) -> None:
        self._clients = {Side.BUY: buyer, Side.SELL: seller}
        self._makers = makers
        self._narrator = narrator
        self._expiry = makers.expiries[0]
        self._random = random.Random(2021)

    async def trade(self) -> None:
        """Baskets, sides and tempers take turns, so that a short look sees some of each."""
        await self._narrator.introduce_chain("AAPL", self._expiry)
        for weights, side, is_eager in zip(cycle(_BASKETS), cycle(Side), cycle((True, True, False))):
            await asyncio.sleep(_PAUSE_SECONDS)
            strike = round(self._makers.forward(weights) * self._random.uniform(0.96, 1.04))
            contract = Contract(self._random.choice(list(OptionType)), weights, strike, self._expiry)
            try:
                await self._visit(side, contract, self._random.randint(1, 3), is_eager)
            except Rejected as rejection:
                self._narrator.remark(f"Refused: {rejection}.")

    async def _visit(self, side: Side, contract: Contract, quantity: int, is_eager: bool) -> None:
        """A customer asks for a quote, and then either takes it or rests an order short of fair value."""
        client = self._clients[side]
        self._narrator.customer(side, quantity, contract)
        quote = await client.quote(contract, quantity)
        self._narrator.quote(quote)
        quoted = quote.ask if side is Side.BUY else quote.bid
        taken = quoted if is_eager else None
        if taken is None:
            limit = self._makers.value(contract) * (1 - side.sign * 0.02)
        else:
            limit = float(taken) + side.sign * self._random.uniform(0.2, 0.9)
        price = on_tick(limit, self._makers.rules)
        self._narrator.order(side, quantity, contract, price)
        await client.place(
            side, contract, quantity=quantity, price=price, expire_time=datetime.now(UTC) + _LIFETIME
        )
        if not await self._narrator.next_match(_MATCH_SECONDS):
            self._narrator.remark("No match yet. The order rests, and can help to cover later ones.")
