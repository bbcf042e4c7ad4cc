"""Tells what happens in the demo, from what comes back over NATS."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing, suppress
from datetime import date
from decimal import Decimal
from pathlib import Path

from combex.client import Observer
from combex.market.amounts import Number, plain
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Side
from combex.protocol.feeds import Trade
from combex_services.console.documents import short_name

_SHOWN_LEGS = 6
_SHOWN_SERIES = 3
_GLOSSARY = (
    "C(AAPL + 2 MSFT, 300) is a call on one AAPL and two MSFT with a strike of 300. P(...) is a put.",
    "C(AAPL, 195) - C(AAPL, 205) is a package: it buys one and sells the other, together, at one net price.",
    "Contracts are whole, limits are in cents, and cash at expiry is discounted. combex rules has the rest.",
    "The surplus of a match is what its traders gain on their limit prices.",
    "Its offset is the most that the exchange can owe at expiry, net. The premiums always cover it.",
)


class Narrator:
    def __init__(self, observer: Observer, console: str, show: Callable[[str], None]) -> None:
        self._observer = observer
        self._console = console
        self._show = show
        self._ordered: set[Contract] = set()
        self._matched = asyncio.Event()

    def welcome(self, url: str, data: Path) -> None:
        self._show(f"The exchange is up at {url}. Ctrl-C stops it.")
        self._show(f"To trade in it yourself, add these to a combex command: --data {data} --account guest")
        self.heading(f"The console is at {self._console}")
        self.heading(*_GLOSSARY)

    def heading(self, *lines: str) -> None:
        for line in ("", *lines):
            self._show(line)

    def remark(self, text: str) -> None:
        self._show(f"         {text}")

    def customer(self, side: Side, quantity: int, contract: Contract) -> None:
        self.heading(f"A customer wants to {side} {quantity} {_name(contract)}.")

    def order(self, side: Side, quantity: Number, contract: Contract, price: Number) -> None:
        self._ordered = {leg for leg, _ in contract.legs}
        self._matched.clear()
        self._show(f"  order  {side:<6} {quantity} {_name(contract)} at {price}")

    def quote(self, quote: Quote) -> None:
        self._show(f"  quote  {_spread(quote.bid, quote.ask)}")

    async def next_match(self, seconds: float | None = None) -> bool:
        """Whether the last order's contract has traded, or does within the time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):  # `wait_for` can swallow a Ctrl-C.
                await self._matched.wait()
        self._ordered = set()
        return self._matched.is_set()

    async def narrate_matches(self) -> None:
        async with aclosing(self._observer.tape(after=0, skip_gone=True)) as trades:
            async for trade in trades:
                if self._ordered and self._ordered <= {leg.contract for leg in trade.legs}:
                    self._matched.set()
                else:
                    self.heading("Meanwhile, orders that were resting have found a match.")
                self._tell_match(trade)

    async def introduce_chain(self, ticker: str, expiry: date) -> None:
        """Show the series whose spreads the other strikes narrow most."""
        self.heading(
            "Two market makers quote options on AAPL and MSFT. Other strikes often imply a better price:"
        )
        narrowing = {
            series: (series.listed_ask - series.listed_bid) - (series.ask - series.bid)
            for series in (await self._observer.latest_quotes(ticker, expiry)).quotes
            if series.bid and series.ask and series.listed_bid and series.listed_ask
        }
        for series in sorted(narrowing, key=narrowing.__getitem__, reverse=True)[:_SHOWN_SERIES]:
            listed, implied = _spread(series.listed_bid, series.listed_ask), _spread(series.bid, series.ask)
            self._show(f"  {short_name(series.contract)}  listed: {listed}; implied: {implied}")

    def _tell_match(self, trade: Trade) -> None:
        figures = f"surplus {_price(trade.surplus)}, offset {_price(trade.offset)}, proof: {trade.proof}"
        self._show(f"  MATCH  {figures}. See why it is safe: {self._console}#/match/{trade.sequence}")
        for leg in sorted(trade.legs, key=lambda leg: leg.contract not in self._ordered)[:_SHOWN_LEGS]:
            verb = "bought" if leg.side is Side.BUY else "sold"
            amount = f"{plain(round(leg.quantity, 4) or leg.quantity)} {short_name(leg.contract)}"
            package = f", in a package at {_price(leg.package.price)}" if leg.package else ""
            self._show(f"   fill  {verb:<6} {amount} at {_price(leg.price)}{package}")
        if trade.leg_count > _SHOWN_LEGS:
            self.remark(f"and {trade.leg_count - _SHOWN_LEGS} more")


def _name(contract: Contract) -> str:
    """After a quantity, which would otherwise read as the ratio of a package's first leg."""
    return f"({short_name(contract)})" if len(contract.legs) > 1 else short_name(contract)


def _spread(bid: Decimal | None, ask: Decimal | None) -> str:
    sides = {"bid": bid, "ask": ask}
    return ", ".join(f"no {name}" if at is None else f"{name} {at:.2f}" for name, at in sides.items())


def _price(amount: Decimal) -> str:
    return plain(round(amount, 2))
