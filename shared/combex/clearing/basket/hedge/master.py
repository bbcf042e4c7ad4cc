"""The LP over the baskets' fills and hedge ratios. What each asset's hedge costs enters through cuts.

Each basket's levels are cut into ranges, and a cell is one range of each. In a cell, a basket's liability is
at most `ratio * level + intercept`. The ratios pass to the assets by their weights, and each asset covers its
share less a shift. The intercepts and shifts of any one cell add up to at most the offset.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from combex.clearing.arrays import Flags, Floats, Ints
from combex.clearing.basket.hedge.assets import AssetChain, Cut
from combex.clearing.basket.hedge.baskets import BasketChain
from combex.clearing.deadline import Deadline
from combex.clearing.lp import INFINITY, new_lp, solve
from combex.market.terms import OffsetRule, Terms

Splits = Sequence[Sequence[int]]
"""For each basket, the places among its knots at which its levels are cut, in order."""

_Row = list[tuple[int, float]]

_VOLUME_BONUS = 1e-7  # Of a typical price: a hundred times the LP's tolerance, so that ties trade.
_REACH = 4  # Times the baskets' volume. Ratios past that volume only help to rule out an empty cell.
_MOST_CUTS = 12  # For each asset and cell. Past that, a new master is quicker. Empirical.
_KEPT = 3  # Likewise, from one master to the next: enough for both sides of a few strikes.


class Stock(NamedTuple):
    """The baskets, and the assets that they name. `weights` has a row for each basket."""

    baskets: Sequence[BasketChain]
    tickers: Sequence[str]
    assets: Sequence[AssetChain]
    weights: Floats
    terms: Terms
    discount: Decimal


class HedgeMaster:
    """Its shape is each basket's number of ranges. Where they are cut may change from solve to solve."""

    def __init__(self, stock: Stock, splits: Splits, warm: bool = True) -> None:
        """One that is not `warm` gives results that depend on nothing but its arguments."""
        self.stock, self.lot = stock, float(stock.terms.lot)
        self.cells = list(product(*(range(len(places) + 1) for places in splits)))
        self._lp, self._size = new_lp(1e-9, scaled=True), 0
        cells, (baskets, assets) = len(self.cells), stock.weights.shape
        self.fills = [self._variables(len(chain.columns)) for chain in stock.baskets]
        self._owed = [self._variables(len(chain.knots)) for chain in stock.baskets]
        self._slopes = [self._variables(len(chain.knots) + 1) for chain in stock.baskets]
        self.ratios = self._variables(cells * baskets).reshape(cells, baskets)
        self._intercepts = self._variables(cells * baskets).reshape(cells, baskets)
        self.shifts = self._variables(assets * cells).reshape(assets, cells)
        self.costs, (self.offset,) = self._variables(assets), self._variables(1).tolist()
        self._add_columns()
        self._add_positions()
        self._add_cells()
        self._first_cut = self._lp.nrows()
        self._cuts: list[tuple[int, Cut]] = []
        self._duals = np.zeros(self._first_cut)
        self.split(splits)
        cuts = []
        for asset, chain in enumerate(stock.assets):
            chain.reset()
            # With a hedge priced in each cell alone, the LP is bounded.
            constant, masses, means, weights = chain.first_cut
            cuts += [
                (asset, Cut(constant, masses * alone, means * alone, weights)) for alone in np.eye(cells)
            ]
            cuts += [(asset, cut) for cut in chain.cuts.get(cells, ()) if warm]
        self.add(cuts)

    def split(self, splits: Splits) -> None:
        """A basket's rows hold in a cell only within its range."""
        self.splits, needed = splits, []
        for cell in self.cells:
            for chain, places, index in zip(self.stock.baskets, splits, cell, strict=True):
                # A basket's rows are its fall without limit, its knots, and its rise without limit.
                edges = [0 if chain.signed else 1, *(place + 1 for place in places), len(chain.knots) + 1]
                needed += [edges[index] <= row <= edges[index + 1] for row in range(len(chain.knots) + 2)]
        for row in np.flatnonzero(np.array(needed) != self._needed).tolist():
            self._lp.chgSide(self._first_range + row, -INFINITY, 0.0 if needed[row] else INFINITY)
        self._needed: Flags = np.array(needed)

    def limit(self, variable: int, lower: float, upper: float) -> None:
        self.lower[variable], self.upper[variable] = lower, upper
        self._lp.chgBound(variable, lower, upper)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Limits set within are undone afterwards."""
        lower, upper = self.lower.copy(), self.upper.copy()
        try:
            yield
        finally:
            for variable in np.flatnonzero((lower != self.lower) | (upper != self.upper)).tolist():
                self.limit(variable, lower[variable], upper[variable])

    def add(self, cuts: Sequence[tuple[int, Cut]]) -> None:
        """Each with the index of its asset."""
        rows = []
        for asset, cut in cuts:
            row = [(int(self.costs[asset]), -1.0)]
            cells = zip(self.shifts[asset].tolist(), cut.masses.tolist(), cut.means.tolist(), strict=True)
            for cell, (shift, mass, mean) in enumerate(cells):
                if mass:
                    row.append((shift, -mass))
                if mean:
                    row += [(ratio, mean * weight) for ratio, weight in self._passed[asset][cell]]
            rows.append(row)
        self._lp.addRows(rows, [-INFINITY] * len(rows), [-cut.constant for _, cut in cuts])
        self._cuts += cuts

    def solve(self, deadline: Deadline) -> Floats | None:
        if not solve(self._lp, deadline=deadline):
            return None
        self._duals = np.abs(self._lp.getDual())
        return np.array(self._lp.getPrimal())

    def keep_cuts(self) -> None:
        """Leave the cuts that bind with their chains, for the next master. Those kept before give way."""
        cells = len(self.cells)
        for row in np.flatnonzero(self._duals[self._first_cut :]).tolist():
            asset, cut = self._cuts[row]
            pools = self.stock.assets[asset].cuts
            pools[cells] = [*(kept for kept in pools.get(cells, ()) if kept is not cut), cut][
                -_KEPT * cells :
            ]

    @property
    def is_crowded(self) -> bool:
        return len(self._cuts) > _MOST_CUTS * self.shifts.size

    def asset_weights(self) -> list[Floats]:
        """The dual prices of each asset, as weights on its knots and on its rise without limit."""
        weights = [np.zeros(len(chain.knots) + 1) for chain in self.stock.assets]
        for row in np.flatnonzero(self._duals[self._first_cut :]).tolist():
            asset, cut = self._cuts[row]
            weights[asset] += self._duals[self._first_cut + row] * cut.weights
        for row, asset in enumerate(self._scarce, self._first_cut - len(self._scarce)):
            weights[asset][-1] += self._duals[row]
        return weights

    def basket_weights(self) -> list[Floats]:
        """Likewise for each basket: on its fall without limit, its knots, and its rise without limit."""
        duals = self._duals[self._first_range :][: len(self._needed)].reshape(len(self.cells), -1).sum(axis=0)
        return np.split(duals, np.cumsum([len(chain.knots) + 2 for chain in self.stock.baskets])[:-1])

    def _variables(self, count: int) -> Ints:
        self._size += count
        return np.arange(self._size - count, self._size)

    def _add_columns(self) -> None:
        baskets, size = self.stock.baskets, self._size
        self.objective, self.lower, self.upper = np.zeros(size), *np.outer((-1, 1), np.full(size, INFINITY))
        self.bonus, volume, height = np.zeros(size), 0.0, 0.0
        for chain, fills in zip(baskets, self.fills, strict=True):
            options = chain.options
            self.bonus[fills] = _VOLUME_BONUS * float(options.prices.mean())
            self.objective[fills] = options.signs * options.prices + self.bonus[fills]
            self.lower[fills], self.upper[fills] = 0, options.lots * self.lot
            volume += float(np.abs(options.slopes) @ self.upper[fills])
            height += float(np.abs(options.constants) @ self.upper[fills])
        self.objective[self.costs], self.objective[self.offset] = -1, -float(self.stock.discount)
        self.upper[self.ratios] = _REACH * volume
        widest = _REACH * volume * np.array([chain.knots[-1] for chain in self.stock.assets])
        self.upper[self.shifts] = (2 * widest * np.abs(self.stock.weights).sum(axis=0) + height + 1)[:, None]
        if self.stock.terms.offset is OffsetRule.ZERO:
            self.upper[self.offset] = self.lower[self.offset] = 0
        else:  # Each chain has an offset of its own, which takes the place of one shift.
            self.upper[self.shifts[:, 0]] = 0
        for boxed in (self.ratios, self.shifts):
            self.lower[boxed] = -self.upper[boxed]
        self._lp.addCols([[]] * size, self.objective.tolist(), self.lower.tolist(), self.upper.tolist())

    def _add_positions(self) -> None:
        """Each liability is built up knot by knot, so that a fill is in at most three rows."""
        rows: list[_Row] = []
        for chain, *variables in zip(self.stock.baskets, self.fills, self._owed, self._slopes, strict=True):
            options, (fills, owed, slopes) = chain.options, (each.tolist() for each in variables)
            bends: list[_Row] = [[(slopes[0], -1.0)]]
            bends += [[(before, 1.0), (after, -1.0)] for before, after in pairwise(slopes)]
            start = options.signs * np.maximum(options.slopes * chain.knots[0] + options.constants, 0)
            rows.append([(owed[0], -1.0), *(e for e in zip(fills, start.tolist(), strict=True) if e[1])])
            for fill, place, sign, slope in zip(
                fills, chain.places.tolist(), options.signs.tolist(), options.slopes.tolist(), strict=True
            ):
                bends[place + 1].append((fill, sign * abs(slope)))
                if slope < 0:
                    bends[0].append((fill, sign * slope))
            rows += bends
            for place, gap in enumerate(np.diff(chain.knots).tolist(), 1):
                rows.append([(owed[place - 1], 1.0), (slopes[place], gap), (owed[place], -1.0)])
        self._lp.addRows(rows, [0.0] * len(rows), [0.0] * len(rows))

    def _add_cells(self) -> None:
        rows: list[_Row] = []
        for ratios, intercepts in zip(self.ratios.tolist(), self._intercepts.tolist(), strict=True):
            for chain, owed, slopes, ratio, intercept in zip(
                self.stock.baskets, self._owed, self._slopes, ratios, intercepts, strict=True
            ):
                rows.append([(int(slopes[0]), -1.0), (ratio, 1.0)])
                knots = zip(owed.tolist(), chain.knots.tolist(), strict=True)
                rows += [[(at, 1.0), (intercept, -1.0), *[(ratio, -knot)] * bool(knot)] for at, knot in knots]
                rows.append([(int(slopes[-1]), 1.0), (ratio, -1.0)])
        self._first_range, self._needed = self._lp.nrows(), np.ones(len(rows), bool)
        for shared in np.hstack([self._intercepts, self.shifts.T]).tolist():
            rows.append([(self.offset, -1.0), *((variable, 1.0) for variable in shared)])
        sides, by_cell = [0.0] * len(rows), self.ratios.tolist()
        weights = list(map(tuple, self.stock.weights.T.tolist()))
        self._passed = [
            [[entry for entry in zip(cell, own, strict=True) if entry[1]] for cell in by_cell]
            for own in weights
        ]
        # Among assets with the same weights, the one with the fewest calls on offer limits the ratios.
        assets = self.stock.assets
        scarcest = {weights[i]: i for i in sorted(range(len(assets)), key=lambda i: -assets[i].capacity)}
        self._scarce = [asset for asset in scarcest.values() for _ in by_cell]
        for asset in scarcest.values():
            rows += self._passed[asset]
            sides += [assets[asset].capacity] * len(by_cell)
        self._lp.addRows(rows, [-INFINITY] * len(rows), sides)
