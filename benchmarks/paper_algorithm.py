"""Algorithm 1 of Wang et al., "Designing a Combinatorial Financial Options Market" (EC 2021), on SCIP.

It is the paper's: a big-M of a million, one MILP solved to optimality for each constraint, a start from
prices of zero. SCIP keeps its default settings. Where the paper leaves a choice, this takes the faster:
the LP stays warm, a constraint holds the true payoffs at the MILP's prices, and the loop ends once those
payoffs show no loss.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from pyscipopt import LP, Model, quicksum

from combex.market.order import Market

BIG_M = 1e6
TOLERANCE = 1e-6

Floats = NDArray[np.float64]


class Failed(Exception):
    """SCIP gave up on one of the two programs."""


class Book:
    """Order i pays `max(slopes[i]·S - strikes[i], 0)`; the exchange sells it where `sides[i]` is 1."""

    def __init__(self, market: Market) -> None:
        orders = market.orders
        signs = np.array([order.contract.sign for order in orders])
        baskets = [dict(order.contract.weights) for order in orders]
        weights = np.array(
            [[float(basket.get(name, 0)) for name in market.underlyings] for basket in baskets]
        )
        self.slopes: Floats = signs[:, None] * weights
        self.strikes: Floats = signs * np.array([float(order.contract.strike) for order in orders])
        self.sides: Floats = np.array([float(order.side.sign) for order in orders])
        self.limits = [float(order.price) for order in orders]
        self.quantities = [float(order.quantity) for order in orders]

    def liabilities(self, prices: Floats) -> Floats:
        return self.sides * np.maximum(self.slopes @ prices - self.strikes, 0)


def rounds(market: Market) -> Iterator[float]:
    """The upper-level optimum after each constraint. The last is the algorithm's answer."""
    book = Book(market)
    upper = LP(sense="maximize")
    for side, limit, quantity in zip(book.sides, book.limits, book.quantities, strict=True):
        upper.addCol([], side * limit, 0, quantity)
    upper.addCol([], -1, -upper.infinity(), upper.infinity())
    liabilities = book.liabilities(np.zeros(len(market.underlyings)))
    while True:
        row = [(column, entry) for column, entry in enumerate([*liabilities, -1.0]) if entry]
        upper.addRow(row, -upper.infinity(), 0)
        surplus = upper.solve()
        if not upper.isOptimal():
            raise Failed("the LP was not solved")
        yield surplus
        *fills, offset = upper.getPrimal()
        liabilities = book.liabilities(worst_prices(book, fills, offset))
        if liabilities @ fills - offset <= TOLERANCE:
            return


def worst_prices(book: Book, fills: list[float], offset: float) -> Floats:
    """The lower-level MILP, M.3L."""
    model = Model()
    model.hideOutput()
    prices = [model.addVar() for _ in range(book.slopes.shape[1])]
    owed = []
    for slopes, strike, side, fill in zip(book.slopes, book.strikes, book.sides, fills, strict=True):
        value = quicksum(slope * price for slope, price in zip(slopes, prices, strict=True) if slope) - strike
        if side > 0:
            payoff, exercised = model.addVar(lb=None), model.addVar(vtype="B")
            model.addCons(value >= BIG_M * (exercised - 1))
            model.addCons(value <= BIG_M * exercised)
            model.addCons(payoff <= value - BIG_M * (exercised - 1))
            model.addCons(payoff <= BIG_M * exercised)
        else:
            payoff = model.addVar()
            model.addCons(payoff >= value)
        owed.append(side * fill * payoff)
    model.setObjective(quicksum(owed) - offset, "maximize")
    model.optimize()
    if model.getStatus() != "optimal":
        raise Failed(f"the MILP is {model.getStatus()}")
    return np.array([model.getVal(price) for price in prices])
