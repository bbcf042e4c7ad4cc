"""What margin costs: the makers' benchmark on two exchanges, one with margin and one without, in turns."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from benchmarks.load.makers import UNPROTECTED, Makers, Run, making_markets
from benchmarks.load.soak import VENUE
from benchmarks.load.venue import Venue
from combex_services.cli.output.terminal import show, show_table

_PACED_SECONDS, _FLOOD_SECONDS = 15, 4
_REST_SECONDS = 2  # For the relay and the publisher to catch up, so that no turn pays for the one before.


@dataclass
class _Contestant:
    venue: Venue
    makers: Makers
    seconds: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    quotes: int = 0
    flood_seconds: float = 0
    faults: list[str] = field(default_factory=list)

    async def take_turn(self, rate: float, seed: int) -> None:
        paced = Run(self.venue, list(self.makers), _PACED_SECONDS)
        await paced.play(self.makers, rate, seed)
        for name, times in paced.seconds.items():
            self.seconds[name] += times
        flood, started = Run(self.venue, list(self.makers), _FLOOD_SECONDS), time.monotonic()
        await asyncio.gather(*(flood.flood(chain, own[-1]) for chain, own in self.makers.items()))
        self.quotes += flood.quotes
        self.flood_seconds += time.monotonic() - started
        self.faults += paced.faults + flood.faults
        await asyncio.sleep(_REST_SECONDS)


async def measure_margin(file: Path, turns: int, rate: float) -> bool:
    rules = VENUE.read_text()
    async with (
        making_markets(file, 1, rules.replace("enabled = true", "enabled = false")) as without,
        making_markets(file, 1, rules) as with_margin,
    ):
        off, on = _Contestant(*without), _Contestant(*with_margin)
        for turn in range(turns):
            for contestant in (on, off) if turn % 2 else (off, on):
                await contestant.take_turn(rate, seed=turn)
        maker = await on.venue.operator.collateral(UNPROTECTED[0])
    figures = {"Quotes a second, flat out": [each.quotes / each.flood_seconds for each in (off, on)]}
    for name in sorted(off.seconds.keys() & on.seconds.keys()):
        count = min(len(each.seconds[name]) for each in (off, on))
        figures[f"{name}, median ms of {count}"] = [1e3 * median(each.seconds[name]) for each in (off, on)]
    rows = [(name, f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.2f}") for name, (a, b) in figures.items()]
    show_table(["", "Margin off", "Margin on", "Ratio"], rows)
    show(f"{1 - maker.free / maker.balance:.0%} of a maker's balance is required.")
    for state, contestant in (("off", off), ("on", on)):
        for line in (*contestant.faults[:10], f"{len(contestant.faults)} faults"):
            show(f"Margin {state}: {line}")
    return not (off.faults or on.faults)
