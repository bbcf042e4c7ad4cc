"""What margin costs: the makers' benchmark on two exchanges, one with margin and one without, in turns."""

import asyncio
import random
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median, quantiles

from benchmarks.load.makers import UNPROTECTED, Makers, Run, making_markets
from benchmarks.load.soak import VENUE
from benchmarks.load.venue import Venue
from combex_services.cli.output.terminal import show, show_table

_PACED_SECONDS, _FLOOD_SECONDS = 15, 4
_REST_SECONDS = 2  # For the relay and the publisher to catch up, so that no turn pays for the one before.
_NEWCOMER_PAUSE_SECONDS = 0.15  # Some 80 orders a turn, of which about a third are its first in their book.
_RESAMPLES = 2000  # Enough to fix an interval's ends to two decimals.


@dataclass
class _Contestant:
    venue: Venue
    makers: Makers
    seconds: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    quotes: int = 0
    flood_seconds: float = 0
    faults: list[str] = field(default_factory=list)

    async def take_turn(self, rate: float, turn: int) -> None:
        paced = Run(self.venue, list(self.makers), _PACED_SECONDS)
        await asyncio.gather(paced.play(self.makers, rate, turn), self._trade_as_newcomer(paced, turn))
        for name, times in paced.seconds.items():
            self.seconds[name] += times
        flood, started = Run(self.venue, list(self.makers), _FLOOD_SECONDS), time.monotonic()
        await asyncio.gather(*(flood.flood(chain, own[-1]) for chain, own in self.makers.items()))
        self.quotes += flood.quotes
        self.flood_seconds += time.monotonic() - started
        self.faults += paced.faults + flood.faults
        await asyncio.sleep(_REST_SECONDS)

    async def _trade_as_newcomer(self, run: Run, turn: int) -> None:
        """An account's first order in a book waits for the custodian, so those are also timed apart."""
        books: set[str] = set()
        draw = random.Random(turn)
        for contract, seconds in await run.trade(_newcomer(turn), 1, _NEWCOMER_PAUSE_SECONDS, draw):
            which = "later" if contract.underlyings[0] in books else "first in a book"
            books.add(contract.underlyings[0])
            for name in ("all", which):
                self.seconds[f"Order to fill, new accounts, {name}"].append(seconds)


def _newcomer(turn: int) -> str:
    return f"newcomer{turn}"


def _interval(off: list[float], on: list[float]) -> str:
    """For the ratio of the medians: 90%, by the bootstrap."""
    draw = random.Random(0)
    ratios = [
        median(draw.choices(on, k=len(on))) / median(draw.choices(off, k=len(off))) for _ in range(_RESAMPLES)
    ]
    low, *_, high = quantiles(ratios, n=20)
    return f"{low:.2f} to {high:.2f}"


async def measure_margin(file: Path, turns: int, rate: float) -> bool:
    rules, newcomers = VENUE.read_text(), [_newcomer(turn) for turn in range(turns)]
    async with (
        making_markets(file, 1, rules.replace("enabled = true", "enabled = false"), newcomers) as without,
        making_markets(file, 1, rules, newcomers) as with_margin,
    ):
        off, on = _Contestant(*without), _Contestant(*with_margin)
        for turn in range(turns):
            for contestant in (on, off) if turn % 2 else (off, on):
                await contestant.take_turn(rate, turn)
        maker = await on.venue.operator.collateral(UNPROTECTED[0])
    a, b = (each.quotes / each.flood_seconds for each in (off, on))
    rows = [("Quotes a second, flat out", f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.2f}", "")]
    for name in sorted(off.seconds.keys() & on.seconds.keys()):
        times = off.seconds[name], on.seconds[name]
        a, b = (1e3 * median(each) for each in times)
        label = f"{name}, median ms of {min(map(len, times))}"
        rows.append((label, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}", _interval(*times)))
    show_table(["", "Margin off", "Margin on", "Ratio", "90% interval"], rows)
    show(f"{1 - maker.free / maker.balance:.0%} of a maker's balance is required.")
    for state, contestant in (("off", off), ("on", on)):
        for line in (*contestant.faults[:10], f"{len(contestant.faults)} faults"):
            show(f"Margin {state}: {line}")
    return not (off.faults or on.faults)
