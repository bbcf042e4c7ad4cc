"""How much of each package should trade on several assets, by Benders' decomposition.

Whatever scenarios price the legs of one match also bound the surplus at any other quantities. A small program
over the packages alone takes those bounds as cuts, and names the quantities to try next.
"""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
from pyscipopt import quicksum

from combex.clearing.arrays import Floats
from combex.clearing.columns import Column
from combex.clearing.deadline import Deadline
from combex.clearing.milp import new_model, optimise
from combex.clearing.packages.legs import Covered, PackageBook
from combex.clearing.single.evidence import bound_from
from combex.clearing.single.lots.candidate import REACH_LOTS
from combex.market.amounts import ZERO, exactly
from combex.market.check import scenario_payoff
from combex.market.contract import Contract
from combex.market.match import Scenario
from combex.market.order import Side

_MOST_DENOMINATOR = 1000  # In the default lot, shrinking then costs at most a thousandth.
_VOLUME_BONUS = 1e-6  # For a unit, and far under a tick, so that a match with no surplus beats no match.


class PackageCuts:
    def __init__(self, book: PackageBook) -> None:
        self._book, self._lot = book, float(book.terms.lot)
        self._sizes = np.array([column.lots * self._lot for column in book.columns])
        self._cuts: list[tuple[float, Floats]] = []
        self.bound, self.scenarios = np.inf, tuple[Scenario, ...]()
        """The least bound from one set of scenarios, which anyone can check."""
        origin = (Scenario({}, book.discount),)
        self._add(float(bound_from(book.plain, origin)), origin)

    def learn(self, covered: Covered) -> bool:
        """Whether the match came with scenarios. That of a large index does not."""
        if scenarios := covered.plain.scenarios:
            gains = (
                o.quantity * max(o.side.sign * (o.price - value_of(o.contract, scenarios)), ZERO)
                for o in covered.stand_ins
            )
            self._add(float(covered.plain.bound - sum(gains)), scenarios)
        return bool(scenarios)

    def best(self, deadline: Deadline) -> tuple[list[int], float]:
        """The quantities that the cuts favour, in lots, and the most surplus that any can have."""
        model, columns = new_model(precise=True), self._book.columns
        whole = max(column.lots for column in columns) < REACH_LOTS
        unit = self._lot if whole else 1.0
        counts = [model.addVar(vtype="I" if whole else "C", ub=size / unit) for size in self._sizes.tolist()]
        surplus = model.addVar(lb=None)
        for constant, gains in self._cuts:
            model.addCons(
                surplus
                <= constant + quicksum(g * unit * n for g, n in zip(gains.tolist(), counts, strict=True))
            )
        model.setObjective(surplus + _VOLUME_BONUS * unit * quicksum(counts), "maximize")
        if optimise(model, deadline) != "optimal":
            return [0] * len(columns), self.bound
        lots = _in_ratio([model.getVal(count) for count in counts], round(unit / self._lot))
        return [min(count, each.lots) for count, each in zip(lots, columns, strict=True)], model.getVal(
            surplus
        )

    def _add(self, constant: float, scenarios: tuple[Scenario, ...]) -> None:
        columns = self._book.columns
        gains = np.array([float(c.side.sign * (c.price - value_of(c.contract, scenarios))) for c in columns])
        self._cuts.append((constant, gains))
        if (bound := constant + float(np.maximum(gains, 0) @ self._sizes)) < self.bound:
            self.bound, self.scenarios = bound, scenarios


def _in_ratio(quantities: Sequence[float], lots_in_one: int) -> list[int]:
    """Packages that cover each other must keep their exact ratio, so all shrink by a few lots until whole."""
    exact = [Fraction(quantity).limit_denominator(_MOST_DENOMINATOR) for quantity in quantities]
    common = math.lcm(*(each.denominator for each in exact))
    if common > _MOST_DENOMINATOR or any(abs(a - b) > 1e-7 for a, b in zip(exact, quantities, strict=True)):
        return [round(quantity * lots_in_one) for quantity in quantities]
    return [int(each * (lots_in_one // common * common or lots_in_one)) for each in exact]


def crossed(columns: Sequence[Column]) -> list[int]:
    """The lots that bids and asks for the same package would trade with each other."""
    lots = [0] * len(columns)
    best_first = sorted(
        range(len(columns)), key=lambda index: -columns[index].side.sign * columns[index].price
    )
    for bid in (index for index in best_first if columns[index].side is Side.BUY):
        for ask in (index for index in best_first if columns[index].side is Side.SELL):
            if columns[ask].contract == columns[bid].contract and columns[ask].price <= columns[bid].price:
                count = min(columns[bid].lots - lots[bid], columns[ask].lots - lots[ask])
                lots[bid], lots[ask] = lots[bid] + count, lots[ask] + count
    return lots


def halvings(lots: int) -> Iterator[int]:
    """All of it, half, and so on down to one lot, in a few steps however many there are."""
    yield from dict.fromkeys(count for count in (lots, lots // 2, lots // 8, min(lots, 1)) if count)


def value_of(contract: Contract, scenarios: Sequence[Scenario]) -> Decimal:
    with exactly():
        return sum((each.weight * scenario_payoff(contract, each) for each in scenarios), ZERO)
