"""Baskets split into options on one asset each, called legs, which the chains can then offset.

- A basket sold owes at most one leg on each of its assets, at any strikes, plus what the strikes leave over.
- A pair bought pays at least a leg bought on one asset less a leg sold on the other.
- Any basket bought pays at least its forward.

What remains is a liability in each asset alone, which is checked at that asset's knots: its listed strikes.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.model.problem import Problem
from combex.clearing.deadline import Deadline
from combex.market.contract import Contract

_TABLE_ENTRIES = 12_000_000  # Holds the table of payoffs to about 100 MB.
_TOTAL = 0


@dataclass
class Basket:
    """Where one contract's columns are. Those for an asset are one for each of its knots."""

    norm: float
    sold: dict[int, Ints] = field(default_factory=dict)
    bought: dict[int, Ints] = field(default_factory=dict)
    forward: Ints = field(default_factory=lambda: np.arange(0))


class Splits:
    """The cover LP, whose first columns are the problem's. Its side rows are at most 0, or `equal` to it.

    Row `(asset, point)` is `Σ payoffs[leg, point] * x[leg_columns[leg]] ≤ 0` over that asset's legs.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem = problem
        self.objective, self.upper = problem.objective.tolist(), problem.capacities.tolist()
        self.free: list[int] = []
        self.equal = [False]
        self.baskets: dict[Contract, Basket] = {}
        self._strikes: list[tuple[int, int]] = []
        self._entries: list[Floats] = []
        self._legs: list[Floats] = []
        self._add_standard()
        offset = self._columns(1)
        self.objective[offset[0]] = -problem.discount
        self.upper[offset[0]] = math.inf if problem.free_offset else 0
        shares = self._columns(len(problem.assets))
        self.free += [*shares.tolist(), *offset[: problem.free_offset].tolist()]
        self._enter(offset, _TOTAL, -1.0)
        self._enter(shares, _TOTAL, 1.0)
        self._add_legs(shares, np.arange(len(shares)), 0.0, 1.0, -1.0)
        orders = defaultdict(list)
        for column in np.flatnonzero(problem.widths > 1).tolist():
            orders[problem.columns[column].contract].append(column)
        for contract, columns in orders.items():
            deadline.left()
            self._add_basket(contract, np.array(columns))
        columns_, rows, self.entry_values = np.hstack(self._entries)
        self.entry_columns, self.entry_rows = columns_.astype(int), rows.astype(int)
        sales = np.array(self._strikes, int).reshape(-1, 2)
        self.is_strike = np.isin(self.entry_rows, sales[:, 0]) & np.isin(self.entry_columns, sales[:, 1])
        """Marks the entries that are the constant term of a basket sold."""
        columns_, assets, slopes, constants, signs = np.hstack(self._legs)
        self.leg_columns, self.leg_assets = columns_.astype(int), assets.astype(int)
        self.leg_slopes, self.leg_strikes = slopes, -constants / np.where(slopes, slopes, 1)
        self.payoffs = self.grid[self.leg_assets]
        self.payoffs *= slopes[:, None]
        self.payoffs[:, :-1] += constants[:, None]
        np.maximum(self.payoffs, 0, out=self.payoffs)
        self.payoffs *= signs[:, None]

    def knot(self, asset: int, index: int) -> Fraction:
        """The exact price at a knot."""
        if not index:
            return Fraction(0)
        contract = self.problem.columns[self._examples[asset][index - 1]].contract
        return Fraction(contract.strike) / Fraction(contract.weights[0][1])

    def _add_standard(self) -> None:
        """`grid` has each asset's knots, padded with 0, and then the direction to infinity."""
        problem = self.problem
        columns, assets, slopes, constants = problem.standard()
        self._add_legs(columns, assets, slopes, constants, problem.signs[columns])
        strikes, splits = -constants / slopes, 4 * int(problem.widths[problem.widths > 1].sum())
        room = max(
            int(min(_TABLE_ENTRIES / 2 / (len(columns) + 1), math.sqrt(_TABLE_ENTRIES / (splits + 1)))), 2
        )
        order = np.argsort(assets, kind="stable")
        self._examples, self._knots = [], []
        for chain in np.split(order, np.cumsum(np.bincount(assets, minlength=len(problem.assets)))[:-1]):
            chain = chain[strikes[chain] > 0]
            _, first, place = np.unique(strikes[chain].round(12), return_index=True, return_inverse=True)
            step = 1 + len(first) // room
            # An option bought between knots would put a peak in the liability where nothing checks it.
            for column in columns[chain[(place % step > 0) & (problem.signs[columns[chain]] < 0)]].tolist():
                self.upper[column] = 0.0
            self._examples.append(columns[chain[first[::step]]])
            self._knots.append(np.append(0.0, strikes[chain[first[::step]]]))
        self.grid = np.zeros((len(self._knots), 1 + max(map(len, self._knots))))
        self.grid[:, -1] = 1
        for row, knots in zip(self.grid, self._knots, strict=True):
            row[: len(knots)] = knots

    def _add_basket(self, contract: Contract, columns: Ints) -> None:
        problem, net = self.problem, self._row()
        self._enter(columns, net, problem.signs[columns])
        kink = problem.kinks(columns[:1])[0]
        basket = self.baskets[contract] = Basket(problem.norms[columns[0]])
        if (problem.signs[columns] > 0).any():
            self._add_sale(basket, kink, net)
        if (problem.signs[columns] < 0).any():
            self._add_purchase(basket, kink, net)

    def _add_sale(self, basket: Basket, kink: Floats, net: int) -> None:
        sold, left_over, strike = self._columns(1), self._columns(1), self._row()
        self._enter(sold, np.array([net, strike]), np.array([-1.0, kink[-1]]))
        self._strikes.append((strike, sold[0]))
        self._enter(left_over, np.array([strike, _TOTAL]), np.array([-1.0, 1.0]))
        for asset in np.flatnonzero(kink[:-1]).tolist():
            knots, whole = self._knots[asset], self._row(equal=True)
            legs = basket.sold[asset] = self._columns(len(knots))
            self._enter(sold, whole, -1.0)
            self._enter(legs, whole, 1.0)
            self._enter(legs, strike, kink[asset] * knots)
            self._add_legs(legs, asset, kink[asset], -kink[asset] * knots, 1.0)

    def _add_purchase(self, basket: Basket, kink: Floats, net: int) -> None:
        assets, forward = np.flatnonzero(kink[:-1]), self._columns(1)
        basket.forward = forward
        self._enter(forward, np.array([net, _TOTAL]), np.array([1.0, -kink[-1]]))
        self._add_legs(forward, assets, np.abs(kink[assets]), 0.0, -np.sign(kink[assets]))
        for long, short in (assets, assets[::-1]) if len(assets) == 2 else ():
            constants = -kink[long] * self._knots[long]
            legs = basket.bought[int(long)] = self._columns(len(constants))
            self._enter(legs, net, 1.0)
            self._add_legs(legs, long, kink[long], constants, -1.0)
            self._add_legs(legs, short, -kink[short], constants - kink[-1], 1.0)

    def _columns(self, count: int) -> Ints:
        self.objective += [0.0] * count
        self.upper += [math.inf] * count
        return np.arange(len(self.objective) - count, len(self.objective))

    def _row(self, equal: bool = False) -> int:
        self.equal.append(equal)
        return len(self.equal) - 1

    def _enter(self, columns: Ints, rows: ArrayLike, values: ArrayLike) -> None:
        self._entries.append(np.array(np.broadcast_arrays(columns, rows, values), float))

    def _add_legs(
        self, columns: Ints, assets: ArrayLike, slopes: ArrayLike, constants: ArrayLike, signs: ArrayLike
    ) -> None:
        self._legs.append(np.array(np.broadcast_arrays(columns, assets, slopes, constants, signs), float))
