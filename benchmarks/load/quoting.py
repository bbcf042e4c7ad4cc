"""A maker moves 30 chains of 80 quotes under examples/venue.toml, inside a second maker's standing chains.

Every price changes in every request, and the markets are cleared and quoted all the while.
"""

import asyncio
import itertools
import math
import random
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from benchmarks.load.venue import Meter, Venue, enter, running_venue
from combex import Accepted, NewOrder, Replacement, Side, TwoSidedQuote
from combex_services.cli.output.terminal import show, show_table
from combex_services.demo.rules import venue_rules
from combex_services.runtime.tuning import collect_garbage_rarely

_TICKERS = [f"T{number}" for number in range(30)]
_SERIES = list(itertools.product("CP", range(90, 110)))
_QUOTES = 2 * len(_SERIES)
_EXPIRY = datetime.now(UTC).date() + timedelta(days=30)
_PACE = 5  # Requotes of each chain a second, in the last run.
_SIZE = "10"

_Requote = Callable[[int], Awaitable[object]]
"""Moves one chain to its prices of one round."""


class _Result(NamedTuple):
    rate: float
    stored: float
    costs: dict[str, float]


def _chain(ticker: str, spot: float, margin: float) -> list[TwoSidedQuote]:
    """Around what each series is worth if the price ends anywhere within 30 of `spot`."""
    discount = math.exp(-0.04 * 30 / 365)
    quotes = []
    for kind, strike in _SERIES:
        value = discount * (30 + (spot - strike) * (1 if kind == "C" else -1)) ** 2 / 120
        bid, ask = f"{value - margin:.2f}", f"{value + margin:.2f}"
        quotes.append(TwoSidedQuote(f"{kind}({ticker}, {strike}, {_EXPIRY})", bid, _SIZE, ask, _SIZE))
    return quotes


def _wander(ticker: str, rounds: int) -> list[list[TwoSidedQuote]]:
    """A step moves every price by a cent or more, and none by as much as the spread."""
    chance, steps, chains = random.Random(ticker), 0, []
    for _ in range(rounds + 1):
        chains.append(_chain(ticker, 100 + steps / 20, 0.05))
        steps += chance.choice([step for step in (-1, 1) if abs(steps + step) <= 5])
    return chains


async def _by_mass_quote(venue: Venue, ticker: str, chains: list[list[TwoSidedQuote]]) -> _Requote:
    await venue.buyer.mass_quote(ticker, _EXPIRY, chains[0])
    return lambda turn: venue.buyer.mass_quote(ticker, _EXPIRY, chains[turn])


async def _by_batch(venue: Venue, ticker: str, chains: list[list[TwoSidedQuote]]) -> _Requote:
    ids = (f"{ticker}.{number}" for number in itertools.count())
    sides = [
        [
            (q.contract, side, str(price))
            for q in chain
            for side, price in zip(Side, (q.bid, q.ask), strict=True)
        ]
        for chain in chains
    ]
    placed = await venue.buyer.batch([NewOrder(next(ids), c, side, _SIZE, at) for c, side, at in sides[0]])
    order_ids = [result.order_id for result in placed if isinstance(result, Accepted)]
    batches = [
        [Replacement(next(ids), name, _SIZE, at) for name, (_, _, at) in zip(order_ids, each, strict=True)]
        for each in sides
    ]
    return lambda turn: enter(venue.buyer, batches[turn])


async def _run(
    start: Callable[[Venue, str, list[list[TwoSidedQuote]]], Awaitable[_Requote]], rounds: int, pause: float
) -> _Result:
    """Each chain has one request in flight. The clock stops once the relay and the publisher catch up."""

    async def keep_quoting(number: int, requote: _Requote) -> None:
        for turn in range(rounds):
            await asyncio.sleep(started + (turn + number / len(_TICKERS)) * pause - time.monotonic())
            await requote(turn + 1)

    async def settle() -> None:
        """The relay and the publisher read the journal in order, so one more order marks the end."""
        await venue.seller.place("buy", f"C(LAST, 1, {_EXPIRY})", quantity=1, price=1)
        await anext(venue.seller.reports(after=next(reported)))
        await venue.operator.markets()

    reported = itertools.count()
    async with running_venue(venue_rules().read_text()) as venue:
        for ticker in _TICKERS:
            await venue.seller.mass_quote(ticker, _EXPIRY, _chain(ticker, 100, 0.3))
        requotes = [await start(venue, ticker, _wander(ticker, rounds)) for ticker in _TICKERS]
        await settle()
        collect_garbage_rarely()
        before, meter, started = await venue.stored_bytes(), Meter(), time.monotonic()
        await asyncio.gather(*itertools.starmap(keep_quoting, enumerate(requotes)))
        await settle()
        seconds, used, count = time.monotonic() - started, meter.seconds(), rounds * len(_TICKERS) * _QUOTES
        stored = await venue.stored_bytes() - before
    return _Result(count / seconds, stored / count, {name: 1e6 * each / count for name, each in used.items()})


async def measure_quoting(rounds: int) -> None:
    results = [
        await _run(_by_batch, rounds, 0),
        await _run(_by_mass_quote, rounds, 0),
        await _run(_by_mass_quote, rounds, 1 / _PACE),
    ]
    batch, mass, _ = results
    headings = ["Batches", "Mass quotes", f"Mass quotes, {_PACE} a second"]
    show_table(
        ["", *headings],
        [
            ("Quotes updated a second", *(round(each.rate) for each in results)),
            ("Bytes stored for each", *(round(each.stored) for each in results)),
            ("Cores in use", *(f"{sum(each.costs.values()) * each.rate / 1e6:.2f}" for each in results)),
        ],
    )
    show()
    costs = [(name, *(f"{each.costs.get(name, 0):.1f}" for each in results)) for name in mass.costs]
    show_table(["Processor microseconds a quote", *headings], costs)
    show()
    speed, size = mass.rate / batch.rate, mass.stored / batch.stored
    show(f"Mass quotes are {speed:.1f} times as fast as batches, and store {size:.1%} as much.")
