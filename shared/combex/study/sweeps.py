"""The paper's sweeps over synthetic markets (section 7.2), and continuous against batch clearing."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from enum import StrEnum
from itertools import islice
from random import Random
from statistics import fmean, stdev

from msgspec import Struct, to_builtins
from msgspec.structs import replace

from combex.clearing.clearer import Clearer, take_out
from combex.market.match import Status
from combex.market.order import Market
from combex.market.terms import Terms
from combex.study.calibration import Chain, choose_assets
from combex.study.generator import Draft, add_noise, drafts, ring
from combex.study.table import Cell, Row, Table

MEASURES = ("surplus", "seconds", "scenarios")


class Sweep(StrEnum):
    NOISE = "noise"
    ORDERS = "orders"
    ASSETS = "assets"
    LISTED_PAIRS = "listed-pairs"
    BATCH = "batch"


class Plan(Struct, frozen=True, kw_only=True):
    """The usual market, which is the paper's, and the values that each sweep gives one of its settings."""

    assets: int = 4
    orders: int = 150
    noise: float = 2**-4
    noises: tuple[float, ...] = tuple(2.0**power for power in range(-7, -2))
    order_counts: tuple[int, ...] = (50, 100, 150, 200, 250, 300)
    asset_counts: tuple[int, ...] = (2, 4, 8, 12, 16, 20)
    batches: tuple[int, ...] = (1, 10, 50, 150)
    """How many orders arrive between auctions."""


class Trial(Struct, frozen=True):
    """One market at one point of a sweep. Where there are several auctions, the figures are their sums."""

    sweep: Sweep
    value: float
    market: int
    surplus: float
    seconds: float
    """CPU time to clear from cold, with the proof and the check."""
    scenarios: int
    """Those with weight in the dual solution, of auctions that trade."""
    optimal: bool


def run_sweeps(
    chains: Sequence[Chain],
    plan: Plan,
    markets: int,
    seed: int,
    terms: Terms,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Trial]:
    """Market n has the same assets and orders at every point that allows it, which steadies comparisons."""
    Clearer().warm_up(combo=True)
    points = len(plan.noises) + len(plan.order_counts) + 2 * len(plan.asset_counts) + len(plan.batches)
    trials = []
    for number in range(1, markets + 1):
        cleared: dict[tuple[Market, int], tuple[float, float, int, bool]] = {}
        for sweep, value, market in _markets(chains, plan, f"{seed} {number}", terms):
            key = market, int(value) if sweep is Sweep.BATCH else len(market.orders)
            if key not in cleared:
                cleared[key] = _clear(*key, terms)
            trials.append(Trial(sweep, value, number, *cleared[key]))
            progress(len(trials) / points / markets)
    return trials


def summary(trials: Sequence[Trial]) -> Table:
    """Each point's means, with their standard errors."""
    points: dict[tuple[Sweep, float], list[Trial]] = {}
    for trial in trials:
        points.setdefault((trial.sweep, trial.value), []).append(trial)
    return Table("sweeps", "Means over the markets", [_point(group) for group in points.values()])


def details(trials: Sequence[Trial]) -> Table:
    return Table("trials", "Every market", to_builtins(trials))


def _mean_and_error(values: Sequence[float]) -> tuple[float, float | None]:
    return fmean(values), stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None


def _markets(
    chains: Sequence[Chain], plan: Plan, seed: str, terms: Terms
) -> Iterator[tuple[Sweep, float, Market]]:
    assets = choose_assets(chains, max(plan.assets, *plan.asset_counts), Random(seed))

    def draw(count: int, orders: int, listed: bool = False) -> list[Draft]:
        pairs = ring(assets[:count]) if listed else None
        return list(islice(drafts(assets[:count], Random(f"{seed} {count}"), terms, pairs), orders))

    usual, drawn = assets[: plan.assets], draw(plan.assets, max(plan.orders, *plan.order_counts))
    for noise in plan.noises:
        yield Sweep.NOISE, noise, add_noise(usual, drawn[: plan.orders], noise)
    for count in plan.order_counts:
        yield Sweep.ORDERS, count, add_noise(usual, drawn[:count], plan.noise)
    for sweep in (Sweep.ASSETS, Sweep.LISTED_PAIRS):
        for count in plan.asset_counts:
            known = sweep is Sweep.ASSETS and count == plan.assets
            orders = drawn[: plan.orders] if known else draw(count, plan.orders, sweep is Sweep.LISTED_PAIRS)
            yield sweep, count, add_noise(assets[:count], orders, plan.noise)
    for batch in plan.batches:
        yield Sweep.BATCH, batch, add_noise(usual, drawn[: plan.orders], plan.noise)


def _clear(market: Market, batch: int, terms: Terms) -> tuple[float, float, int, bool]:
    clearer, book, matches = Clearer(), replace(market, orders=()), []
    started = time.process_time()
    for first in range(0, len(market.orders), batch):
        book = replace(book, orders=book.orders + market.orders[first : first + batch])
        matches.append(clearer.clear(book, terms))
        book = take_out(book, matches[-1].fills)
    return (
        sum(float(match.surplus) for match in matches),
        time.process_time() - started,
        sum(len(match.scenarios) for match in matches if match.fills),
        all(match.status is Status.OPTIMAL for match in matches),
    )


def _point(trials: Sequence[Trial]) -> Row:
    row: dict[str, Cell] = {
        "sweep": trials[0].sweep.value,
        "value": Decimal(repr(trials[0].value)),
        "markets": len(trials),
    }
    row["optimal"] = sum(trial.optimal for trial in trials)
    for measure in MEASURES:
        row[measure], row[f"{measure}_error"] = _mean_and_error([getattr(trial, measure) for trial in trials])
    return row
