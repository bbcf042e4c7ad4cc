"""Matches between two single options, on any assets: the floor under every auction and quote in lots.

With `u` lots of the second for each of the first, the position has a limit wherever the slopes add up to at
most 0. That holds for a range of `u`, so a pair needs no solver. Callers prove what is found here exactly.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.columns import Column
from combex.clearing.dense.tableau import FAR
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.terms import OffsetRule, Terms

_MOST_PAIRS = 1_000_000  # Every pair of a thousand levels, in some 20 ms.
_STEPS_BACK = 64  # From the most that a pair can fill. It meets any ratio whose denominator is up to this.
_NOISE = 1e-12  # Thousands of roundoffs, and under the ratio of a tick to a strike of 100.


class _Legs(NamedTuple):
    """One lot of each column pays `max(slopes·S + constant, 0)`. Slopes are stored by row, sparsely."""

    starts: Ints
    assets: Ints
    slopes: Floats
    constants: Floats
    floors: Floats
    """The least that a lot pays, which is 0 unless the payoff only rises."""
    signs: Floats
    prices: Floats
    lots: Floats
    discount: float
    """0 where the offset is held at zero."""


class Pairs:
    """Results are lots by the index of their column."""

    def __init__(self, columns: Sequence[Column], terms: Terms, discount: Decimal) -> None:
        self._places: dict[str, int] = {}
        self._discount = float(discount) if terms.offset is OffsetRule.FREE else 0.0
        self._legs = self._legs_of(columns)

    def best(self, taken: Sequence[int] | None = None) -> dict[int, int]:
        """The best match of one or two columns, less the lots `taken`. Put the likeliest columns first."""
        legs = self._legs if taken is None else self._legs._replace(lots=self._legs.lots - taken)
        first, first_lots, second, second_lots = _best_pair(legs, _MOST_PAIRS // max(len(legs.lots), 1))
        return {index: int(lots) for index, lots in ((first, first_lots), (second, second_lots)) if lots}

    def cover(self, contract: Contract, side: Side, lots: int) -> dict[int, int] | None:
        """The best cover of an order in which one option, or cash, covers each lot. None if there is none."""
        order = self._legs_of([Column(contract, side, Decimal(0), lots, [])])
        costs = [
            (_cover(order, self._legs, least, taken := np.zeros(len(self._legs.lots))), taken)
            for least in {1, lots}  # Rounding a ratio can make one level for all better than the cheapest.
        ]
        cost, taken = min(costs, key=lambda each: each[0])
        return None if cost >= FAR else {index: int(taken[index]) for index in taken.nonzero()[0].tolist()}

    def _legs_of(self, columns: Sequence[Column]) -> _Legs:
        starts, assets, slopes, rows = [0], [], [], []
        for column in columns:
            sign, rises = column.contract.sign, True
            for asset, slope in sorted(
                (self._places.setdefault(ticker, len(self._places)), sign * float(weight))
                for ticker, weight in column.contract.weights
            ):
                assets.append(asset)
                slopes.append(slope)
                rises = rises and slope > 0
            starts.append(len(assets))
            constant = -sign * float(column.contract.strike)
            rows.append((constant, max(constant, 0) * rises, column.side.sign, column.price, column.lots))
        constants, floors, signs, prices, lots = np.array(rows, float).reshape(-1, 5).T.copy()
        sparse = np.array(starts), np.array(assets, np.int64), np.array(slopes, float)
        return _Legs(*sparse, constants, floors, signs, prices, lots, self._discount)


@compiled
def _ratios(legs: _Legs, first: int, others: _Legs, second: int) -> tuple[float, float]:
    """The least and most lots of the second, for one of the first, at which no net slope is above 0."""
    low, high = 0.0, FAR
    here, there = legs.starts[first], others.starts[second]
    end, other_end = legs.starts[first + 1], others.starts[second + 1]
    while (here < end or there < other_end) and low <= high * (1 + _NOISE):
        in_first = there == other_end or (here < end and legs.assets[here] <= others.assets[there])
        in_second = here == end or (there < other_end and others.assets[there] <= legs.assets[here])
        slope = legs.signs[first] * legs.slopes[here] if in_first else 0.0
        other = others.signs[second] * others.slopes[there] if in_second else 0.0
        here, there = here + in_first, there + in_second
        if other < 0:
            low = max(low, -slope / other)
        elif other > 0:
            high = min(high, -slope / other)
        elif slope > 0:
            high = -1.0
    return low, high


@compiled
def _surplus(legs: _Legs, first: int, second: int, low: float, high: float, x: float, y: float) -> float:
    """Of `x` lots of the first and `y` of the second. The first is sold, unless both are bought."""
    constant, other = legs.constants[first], legs.constants[second]
    if legs.signs[second] > 0:
        worst = x * max(constant, 0.0) + y * max(other, 0.0) if low == 0 and high == FAR else FAR
    elif legs.signs[first] > 0:
        hedge = min(high * x, y) if other > 0 else low * x
        worst = max(x * constant - hedge * other, -y * legs.floors[second])
        worst = FAR if low * x > y * (1 + _NOISE) else worst
    else:
        earned = y * legs.floors[second]
        for ratio in (low, high, min(max(y / max(x, 1.0), low), high)):
            if ratio < FAR:
                earned = max(earned, (min(x, y / ratio) if ratio else x) * (constant + ratio * other))
        worst = -earned
    noise = _NOISE * (x * (abs(constant) + legs.prices[first]) + y * (abs(other) + legs.prices[second]))
    if worst >= FAR or (worst > noise and not legs.discount):
        return -FAR
    cash = x * legs.signs[first] * legs.prices[first] + y * legs.signs[second] * legs.prices[second]
    surplus: float = cash - legs.discount * worst + noise  # The noise also makes volume break a tie.
    return surplus


@compiled
def _best_pair(legs: _Legs, likeliest: int) -> tuple[int, float, int, float]:
    """Surplus is linear between the rays of a few ratios, so it peaks near the end of one of them."""
    best, found = 0.0, (0, 0.0, 0, 0.0)
    for one in range(min(likeliest, len(legs.lots))):
        for other in range(one, len(legs.lots)):
            first, second = (one, other) if legs.signs[one] >= legs.signs[other] else (other, one)
            low, high = _ratios(legs, first, legs, second)
            if low > high * (1 + _NOISE):
                continue
            most, other_most = legs.lots[first], legs.lots[second] * (first != second)
            level = legs.constants[first] / legs.constants[second] if legs.constants[second] else 0.0
            for ratio in (0.0, low, high, level, other_most / max(most, 1.0)):
                top = min(most, other_most / ratio) if ratio else most
                if not 0 <= ratio < FAR or _surplus(legs, first, second, low, high, top, top * ratio) < 0:
                    continue
                for back in range(int(min(np.ceil(top), _STEPS_BACK))):
                    x = np.ceil(top) - back
                    for whole in (np.floor(x * ratio + 1e-9), np.ceil(x * ratio - 1e-9)):
                        y = min(whole, other_most)
                        surplus = _surplus(legs, first, second, low, high, x, y)
                        if surplus > best:
                            best, found = surplus, (first, x, second, y)
    return found


@compiled
def _cover(order: _Legs, legs: _Legs, least: int, taken: Floats) -> float:
    """Take the cheapest columns that each cover `least` lots or more. Returns the cost, or `FAR`."""
    left, sold, total = order.lots[0], order.signs[0] > 0, 0.0
    alone = -order.floors[0] * legs.discount
    if sold:
        alone = order.constants[0] * legs.discount if legs.discount and order.slopes.max() <= 0 else FAR
    while left:
        best, chosen, covered, used = alone, -1, left, 0.0
        for index in range(len(taken)):
            if legs.signs[index] == order.signs[0] or taken[index]:
                continue
            # The ratio is of lots bought to lots sold.
            low, high = _ratios(order, 0, legs, index) if sold else _ratios(legs, index, order, 0)
            owed, owned = order.constants[0], legs.constants[index]
            owed, owned = (owed, owned) if sold else (owned, owed)
            ratio = high if owned > 0 and high < FAR else low
            if low > high * (1 + _NOISE) or ratio <= 0:
                continue
            room, wanted = (legs.lots[index], left) if sold else (left, legs.lots[index])
            sales = min(wanted, np.floor(room / ratio + 1e-9))
            purchases = np.ceil(sales * ratio - 1e-9)
            worst = max(sales * (owed - ratio * owned), 0.0)
            count, lots = (sales, purchases) if sold else (purchases, sales)
            if count >= least and (legs.discount or worst <= _NOISE * sales * abs(owed)):
                cost = (legs.discount * worst - legs.signs[index] * legs.prices[index] * lots) / count
                if cost < best:
                    best, chosen, covered, used = cost, index, count, lots
        if best >= FAR:
            return FAR
        if chosen >= 0:
            taken[chosen] = used
        left, total = left - covered, total + best * covered
    return total
