"""A maker moves 30 chains of 80 quotes under examples/venue.toml, inside a second maker's standing chains.

Every price changes in every request, and the markets are cleared and quoted all the while.
"""

import asyncio
import itertools
import math
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from benchmarks.load.venue import Meter, Venue, enter, running_venue
from combex import Accepted, NewOrder, Replacement, Side, TwoSidedQuote
from combex_services.cli.output.terminal import show, show_table
from combex_services.demo.rules import venue_rules
from combex_services.runtime.tuning import collect_garbage_rarely

_CHAINS = 30
_SERIES = list(itertools.product("CP", range(90, 110)))
_QUOTES = 2 * len(_SERIES)
_EXPIRY = datetime.now(UTC).date() + timedelta(days=30)
_PACE = 5  # Requotes of each chain a second, in the last column.
_ROUNDS_A_TURN = 20  # A few seconds.
_IN_FLIGHT = 4  # For each chain. Requests that wait together share a write and an auction.
_SIZE = "10"

_Requote = Callable[[], Awaitable[object]]
"""Moves one chain to its next prices."""
_Start = Callable[[Venue, str, list[list[TwoSidedQuote]]], Awaitable[_Requote]]


class _Result(NamedTuple):
    rate: float
    stored: float
    costs: dict[str, float]


def _chain(ticker: str, spot: float, edge: float) -> list[TwoSidedQuote]:
    """Around what each series is worth if the price ends anywhere within 30 of `spot`."""
    discount = math.exp(-0.04 * 30 / 365)
    quotes = []
    for kind, strike in _SERIES:
        value = discount * (30 + (spot - strike) * (1 if kind == "C" else -1)) ** 2 / 120
        bid, ask = f"{value - edge:.2f}", f"{value + edge:.2f}"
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
    moves = iter(chains)
    await venue.buyer.mass_quote(ticker, _EXPIRY, next(moves))
    return lambda: venue.buyer.mass_quote(ticker, _EXPIRY, next(moves))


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
    moves = iter(batches[1:])
    return lambda: enter(venue.buyer, next(moves))


class _Trial:
    """One way of requoting, and what it has cost so far."""

    def __init__(self, requotes: list[_Requote], in_flight: int, pause: float) -> None:
        self._requotes = requotes
        self._in_flight = in_flight
        self._pause = pause
        self._count = self._stored = 0
        self._seconds = 0.0
        self._used: defaultdict[str, float] = defaultdict(float)

    async def run(self, venue: Venue, rounds: int, settle: Callable[[], Awaitable[None]]) -> None:
        """The rate is of acknowledgements. The costs include the reports and quotes that follow them."""

        async def keep_quoting(number: int, requote: _Requote, steps: Iterator[int]) -> None:
            for step in steps:
                await asyncio.sleep(started + (step + number / _CHAINS) * self._pause - time.monotonic())
                await requote()

        chains = [(number, each, iter(range(rounds))) for number, each in enumerate(self._requotes)]
        before, meter, started = await venue.stored_bytes(), Meter(), time.monotonic()
        await asyncio.gather(*itertools.starmap(keep_quoting, chains * self._in_flight))
        self._seconds += time.monotonic() - started
        self._count += rounds * _CHAINS * _QUOTES
        await settle()
        for name, seconds in meter.seconds().items():
            self._used[name] += seconds
        self._stored += await venue.stored_bytes() - before

    def result(self) -> _Result:
        costs = {name: 1e6 * seconds / self._count for name, seconds in self._used.items()}
        return _Result(self._count / self._seconds, self._stored / self._count, costs)


async def _measure(venue: Venue, rounds: int) -> list[_Result]:
    """The ways take turns, so that a change in the machine's speed falls on all alike."""

    async def settle() -> None:
        """The relay and the publisher read the journal in order, so one more order marks the end."""
        await venue.seller.place("buy", f"C(LAST, 1, {_EXPIRY})", quantity=1, price=1)
        await anext(venue.seller.reports(after=next(reported)))
        await venue.operator.markets()

    async def chains(letter: str, start: _Start) -> list[_Requote]:
        tickers = [f"{letter}{number}" for number in range(_CHAINS)]
        await asyncio.gather(*(venue.seller.mass_quote(t, _EXPIRY, _chain(t, 100, 0.3)) for t in tickers))
        return await asyncio.gather(*(start(venue, t, _wander(t, 3 * rounds)) for t in tickers))

    reported = itertools.count()
    batches, masses = await chains("B", _by_batch), await chains("M", _by_mass_quote)
    trials = [_Trial(requotes, depth, 0) for depth in (_IN_FLIGHT, 1) for requotes in (batches, masses)]
    trials.append(_Trial(masses, 1, 1 / _PACE))
    await settle()
    collect_garbage_rarely()
    for done in range(0, rounds, _ROUNDS_A_TURN):
        for trial in trials:
            await trial.run(venue, min(_ROUNDS_A_TURN, rounds - done), settle)
    return [trial.result() for trial in trials]


async def measure_quoting(rounds: int) -> None:
    tickers = [f"{letter}{number}" for letter in "BM" for number in range(_CHAINS)]
    async with running_venue(venue_rules().read_text(), capped=tickers) as venue:
        results = await _measure(venue, rounds)
    headings = [f"{way}, {depth}" for depth in (_IN_FLIGHT, 1) for way in ("Batch", "Mass")]
    headings.append(f"Mass, {_PACE}/s")
    show_table(
        ["Requests in flight for a chain", *headings],
        [
            ("Quotes updated a second", *(round(each.rate) for each in results)),
            ("Bytes stored for each", *(round(each.stored) for each in results)),
            ("Processor microseconds for each", *(round(sum(each.costs.values())) for each in results)),
            *((f"  {name}", *(f"{each.costs[name]:.1f}" for each in results)) for name in results[0].costs),
        ],
    )
    show()
    for depth, (batch, mass) in [(_IN_FLIGHT, results[:2]), (1, results[2:4])]:
        speed, size = mass.rate / batch.rate, mass.stored / batch.stored
        show(
            f"With {depth} in flight, mass quotes are {speed:.1f} times as fast and store {size:.1%} as much."
        )
