"""Tells what happens in the demo, from what comes back over NATS."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing
from datetime import date
from decimal import Decimal

from combex.client import Downstream
from combex.market.amounts import Number, plain
from combex.market.basket import format_basket
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Side

_SHOWN_LEGS = 6
_QUOTE_SECONDS = 1.0
_READING_SECONDS = 0.7


class Narrator:
    def __init__(self, observer: Downstream, show: Callable[[str], None]) -> None:
        self._observer = observer
        self._show = show
        self._matched = asyncio.Event()

    def heading(self, text: str) -> None:
        self._show("")
        self._show(text)

    def order(self, side: Side, quantity: Number, contract: Contract, price: Number) -> None:
        self._show(f"  order  {side:<4} {quantity} {_short(contract)} at {price}")

    def quote(self, quote: Quote) -> None:
        self._show(f"  quote  {_short(quote.contract)} on request: {_price(quote.bid)} / {_price(quote.ask)}")

    async def next_match(self) -> None:
        await self._matched.wait()
        await asyncio.sleep(_READING_SECONDS)
        self._matched.clear()

    async def narrate_matches(self) -> None:
        async with aclosing(self._observer.tape(after=0)) as trades:
            async for trade in trades:
                figures = (
                    f"surplus {_price(trade.surplus)}, offset {_price(trade.offset)}, proof: {trade.proof}"
                )
                self._show(f"  MATCH  {trade.match_id}: {figures}")
                for leg in trade.legs[:_SHOWN_LEGS]:
                    verb = "bought" if leg.side is Side.BUY else "sold"
                    amount = f"{_price(leg.quantity)} {_short(leg.contract)}"
                    self._show(f"   fill  {verb:<6} {amount} at {_price(leg.price)}")
                if trade.leg_count > _SHOWN_LEGS:
                    self._show(f"         and {trade.leg_count - _SHOWN_LEGS} more fills")
                self._matched.set()

    async def narrate_quotes(self, expiry: date) -> None:
        """Of each update, show the series whose spread the other strikes narrow most."""
        async with aclosing(self._observer.quotes(expiry=expiry)) as updates:
            async for update in updates:
                narrowing = {
                    (series.listed_ask - series.listed_bid) - (series.ask - series.bid): series
                    for series in update.quotes
                    if series.bid and series.ask and series.listed_bid and series.listed_ask
                }
                if narrowing:
                    series = narrowing[max(narrowing)]
                    listed = f"{_price(series.listed_bid)} / {_price(series.listed_ask)}"
                    implied = f"{_price(series.bid)} / {_price(series.ask)}"
                    self._show(
                        f"  quote  {_short(series.contract)} listed {listed}, across strikes {implied}"
                    )
                    await asyncio.sleep(_QUOTE_SECONDS)


def _short(contract: Contract) -> str:
    return f"{contract.id[0]}({format_basket(contract.weights)}, {plain(contract.strike)})"


def _price(amount: Decimal | None) -> str:
    return "none" if amount is None else plain(round(amount, 4))
