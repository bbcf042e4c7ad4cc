"""Whole contracts on the Dow chains, beside a plain MILP: python -m benchmarks.whole_lots DATA_FOLDER

Every order gets a size from 1 to 500. In each market, orders and quotes for 1, 7 and 100, on a strike and
between two, are compared with SCIP's optimum. Times are CPU seconds of this process.
"""

import argparse
import random
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import product
from pathlib import Path
from statistics import median
from typing import TypeVar

from msgspec.structs import replace
from pyscipopt import Model, quicksum

from benchmarks.single import load, series
from combex import Contract, Market, Order, Side, Terms
from combex.clearing import Clearer
from combex.market.order import Allowance

T = TypeVar("T")

TERMS = Terms(lot=Decimal(1), deadline_seconds=2)
CENT = Decimal("0.01")
SIZES = (1, 7, 100)


def plain_milp(
    orders: Sequence[Order],
    owed: Order | None = None,
    allowances: Sequence[Allowance] = (),
    whole: bool = True,
) -> float | None:
    """The best surplus, with all of `owed` filled at a price of 0. None if it can't be covered."""
    model = Model()
    model.hideOutput()
    offset = model.addVar(lb=None)
    fills = [model.addVar(vtype="I" if whole else "C", ub=float(order.quantity)) for order in orders]
    for each in allowances:
        under = (fill for order, fill in zip(orders, fills, strict=True) if order.id in each.orders)
        model.addCons(quicksum(under) <= float(each.quantity))
    held = [*zip(orders, fills, strict=True), *([(owed, float(owed.quantity))] if owed else [])]
    legs = [(o.side.sign, o.contract.sign, float(o.contract.strike), fill) for o, fill in held]
    for price in {0.0, *(strike for _, _, strike, _ in legs)}:
        paid = (side * kind * (price - k) * fill for side, kind, k, fill in legs if kind * (price - k) > 0)
        model.addCons(quicksum(paid) <= offset)
    model.addCons(quicksum(side * fill for side, kind, _, fill in legs if kind > 0) + 0 * offset <= 0)
    cash = quicksum(o.side.sign * float(o.price) * fill for o, fill in zip(orders, fills, strict=True))
    model.setObjective(cash - offset, "maximize")
    model.optimize()
    return float(model.getObjVal()) if model.getStatus() == "optimal" else None


def listed_cover(market: Market, wanted: Order) -> Decimal | None:
    """The best limit among the orders that cover all of this one alone, with no offset."""
    sign, contract = wanted.side.sign, wanted.contract
    limits = [
        sign * order.price
        for order in market.orders
        if order.side is not wanted.side and order.quantity >= wanted.quantity
        if order.contract.type is contract.type
        if sign * contract.sign * (contract.strike - order.contract.strike) >= 0
    ]
    return sign * min(limits) if limits else None


class Comparison:
    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.surplus = self.best_surplus = 0.0
        self.errors: list[float] = []
        self.failures: list[str] = []
        self.promises = 0

    def timed(self, name: str, work: Callable[..., T], *arguments: object) -> T:
        started = time.process_time()
        result = work(*arguments)
        self.seconds[name].append(time.process_time() - started)
        return result

    def market(self, market: Market, draw: random.Random) -> None:
        clearer = Clearer()
        market = replace(
            market, orders=tuple(replace(o, quantity=Decimal(draw.randint(1, 500))) for o in market.orders)
        )
        market = clearer.remainder(market, TERMS)
        self.timed("all quotes", Clearer().quote, market, series(market), Decimal(1), TERMS)
        strikes = sorted({order.contract.strike for order in market.orders})
        for size, between in product(map(Decimal, SIZES), (False, True)):
            place = draw.randrange(len(strikes) - 1)
            share = Decimal(draw.randint(1, 9)) / 10 * between
            strike = strikes[place] + share * (strikes[place + 1] - strikes[place])
            contract = Contract(draw.choice(["call", "put"]), market.underlyings[0], strike, market.expiry)
            self.order(clearer, market, Order("new", draw.choice(list(Side)), contract, size, CENT), draw)

    def order(self, clearer: Clearer, market: Market, order: Order, draw: random.Random) -> None:
        sign = order.side.sign
        (quote,) = self.timed("one quote", clearer.quote, market, [order.contract], order.quantity, TERMS)
        quoted = quote.ask if sign > 0 else quote.bid
        # An order behind it on its own side would set the one price of the contract, which no MILP models.
        others = [o for o in market.orders if (o.contract, o.side) != (order.contract, order.side)]
        gain = self.timed("MILP, one side of a quote", plain_milp, others, order)
        if gain is None:
            return
        best = max(0.0, -sign * gain / float(order.quantity))
        miss = abs(float(quoted or 0) - best)
        self.errors.append(0.0 if miss <= CENT else miss / best)
        for name, limit in (("its quote", quoted), ("a listed cover", listed_cover(market, order))):
            if limit is not None:
                self.promises += 1
                match = self.timed("auction", clearer.clear, _with(market, order, limit), TERMS)
                if all(fill.order != order.id for fill in match.fills):
                    self.failures.append(f"{order} did not trade at {name}, {limit}")
        # From a little short of the best price, where it may cross only in fractions, to well through it.
        limit = max(CENT, Decimal(best * (1 + sign * draw.uniform(-0.03, 0.1))).quantize(CENT))
        market = _with(market, order, limit)
        self.surplus += float(self.timed("auction", clearer.clear, market, TERMS).surplus)
        self.best_surplus += self.timed("MILP, auction", plain_milp, market.orders) or 0.0

    def report(self) -> None:
        print(
            f"Surplus: {self.surplus:.2f} of {self.best_surplus:.2f}, {self.surplus / self.best_surplus:.2%}"
        )
        errors = self.errors
        print(
            f"{len(errors)} quotes, misses over a cent: median {median(errors):.2%}, worst {max(errors):.2%}"
        )
        print(f"{self.promises} orders at a quote or a listed cover; {len(self.failures)} did not trade")
        print(*self.failures, sep="\n")
        print(f"{'Milliseconds':28}{'count':>8}{'median':>10}{'99th':>10}{'worst':>10}")
        for name, times in sorted(self.seconds.items()):
            figures = (median(times), sorted(times)[int(0.99 * len(times))], max(times))
            print(f"{name:28}{len(times):8}", *(f"{1e3 * each:9.1f}" for each in figures))


def _with(market: Market, order: Order, limit: Decimal) -> Market:
    return replace(market, orders=(*market.orders, replace(order, price=limit)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds chains/")
    parser.add_argument("--markets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    draw, comparison = random.Random(arguments.seed), Comparison()
    Clearer().warm_up(combo=False)
    for market in draw.sample(load(arguments.data.glob("chains/dow-2019-01-23/*.xlsx")), arguments.markets):
        comparison.market(market, draw)
    comparison.report()


if __name__ == "__main__":
    main()
