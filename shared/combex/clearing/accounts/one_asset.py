"""On one asset, an allowance is a row of the LP. What it finds becomes caps for the usual solver."""

import math
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace
from pyscipopt import quicksum

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.lp import INFINITY
from combex.clearing.milp import new_model, optimise
from combex.clearing.rounding import snap
from combex.clearing.single.evidence import to_scenarios
from combex.clearing.single.lots.candidate import REACH_LOTS
from combex.clearing.single.lp.matching import MatchingLp
from combex.market.amounts import TICK, exactly
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_MOST_UNUSED = 40  # Orders beside the LP's own in the integer program. With more it is slower, and no better.
_DEAR = 3  # Times a chain's highest price.
_CHAIN_SHARE = 0.03  # Of the time left, for one integer program, so that 30 chains all have their turn.
_MOST_NODES = 200  # Real chains need a few. It keeps later orders from waiting on a proof.


class RowsOptimum:
    """The best match in fractions. Raises `OutOfTime` or `SolverFailed`."""

    def __init__(self, market: Market, terms: Terms, deadline: Deadline) -> None:
        self._market, self._terms = market, terms
        self._matching = matching = MatchingLp(market, terms)
        with exactly():
            self._lots = {order.id: int(order.quantity // terms.lot) for order in market.orders}
        matching.adjust((order, self._lots[order.id]) for order in market.orders)
        self._own_columns = self._add_allowances()
        primal = matching.optimise(deadline=deadline)
        weights, direction = matching.weights(matching.lp.getRedcost())
        total = terms.discount(market.expiry) if matching.offset_free else None
        self.surplus: float = matching.lp.getObjVal() * matching.unit
        self.scenarios = to_scenarios(market.underlyings[0], weights, direction, total)
        self.fills = {order: primal[column] * matching.unit for order, column in self._own_columns.items()}
        """Of the orders that are under an allowance."""

    def in_whole_lots(self, gap: float, deadline: Deadline) -> dict[str, float]:
        """The best fills among the orders of which a lot costs less than `gap`, at the duals."""
        lot, model = float(self._terms.lot), new_model(precise=False)
        model.setParams(
            {"limits/nodes": _MOST_NODES, "separating/maxroundsroot": 3, "presolving/maxrounds": 1}
        )
        orders = self._promising(gap / lot)
        fills = {order.id: model.addVar(vtype="I", ub=self._lots[order.id]) for order in orders}
        offset = model.addVar(lb=None) if self._matching.offset_free else model.addVar(ub=0)
        for each in self._market.allowances:
            under = [fills[order] for order in each.orders if order in fills]
            if under:
                model.addCons(quicksum(under) <= int(each.quantity // self._terms.lot))
        legs = [(order.side.sign * fills[order.id], *_line(order)) for order in orders]
        for price in {0.0, *(max(0.0, -level / slope) for _, slope, level in legs)}:
            paid = ((sold, slope * price + level) for sold, slope, level in legs)
            model.addCons(quicksum(payoff * sold for sold, payoff in paid if payoff > 0) <= offset)
        model.addCons(quicksum(slope * sold for sold, slope, _ in legs if slope > 0) + 0 * offset <= 0)
        cash = quicksum(order.side.sign * float(order.price) * fills[order.id] for order in orders)
        model.setObjective(cash - self._matching.discount * offset, "maximize")
        optimise(model, deadline)
        return {name: lot * round(model.getVal(fill)) for name, fill in fills.items() if model.getNSols()}

    def _add_allowances(self) -> dict[str, int]:
        """Orders at one level share a column. Each that is protected gets another, for its part."""
        matching, orders = self._matching, {order.id: order for order in self._market.orders}
        lp, first_row, allowances = matching.lp, matching.lp.nrows(), self._market.allowances
        levels: dict[int, int] = {}
        free_lots, entries, names = dict(matching.lots), [], []
        for row, each in enumerate(allowances, first_row):
            for order in (orders[name] for name in each.orders if name in orders):
                level = self._column(order)
                free_lots[level] -= self._lots[order.id]
                level_row = levels.setdefault(level, first_row + len(allowances) + len(levels))
                entries.append([(row, 1.0), (level_row, -1.0)])
                names.append(order.id)
        sides = [float(each.quantity // self._terms.lot) * matching.lot for each in allowances]
        sides += [free_lots[level] * matching.lot for level in levels]
        rows = [*([] for _ in allowances), *([(level, 1.0)] for level in levels)]
        lp.addRows(rows, [-INFINITY] * len(rows), sides)
        first = lp.ncols()
        lp.addCols(entries, None, None, [self._lots[name] * matching.lot for name in names])
        return {name: column for column, name in enumerate(names, first)}

    def _column(self, order: Order) -> int:
        return self._matching.columns[order.contract.id, order.side, order.price]

    def _promising(self, most_cost: float) -> list[Order]:
        primal, reduced = self._matching.lp.getPrimal(), self._matching.lp.getRedcost()
        used, unused = [], []
        for order in self._market.orders:
            level = self._column(order)
            own = self._own_columns.get(order.id, level)
            cost = -reduced[level] - (reduced[own] if own != level else 0)
            if primal[own] > 0:
                used.append(order)
            elif cost <= most_cost:
                unused.append((cost, order))
        unused.sort(key=lambda each: each[0])
        return [*used, *(order for _, order in unused[:_MOST_UNUSED])]


def _line(order: Order) -> tuple[float, float]:
    """The slope and level of the payoff, where that is above zero."""
    contract = order.contract
    return contract.sign * float(contract.weights[0][1]), -contract.sign * float(contract.strike)


def cover_again(
    chain: Market, traded: Mapping[str, Decimal], terms: Terms, deadline: Deadline
) -> dict[str, float]:
    """The best fills within a chain's allowances that pay what `traded` does, as its part of a basket match.

    What the exchange bought there is bid for at a price that no cover reaches, and what it sold is offered.
    """
    dear = _DEAR * max(order.price for order in chain.orders)
    needs = [
        Order(f"\0{o.id}", Side.BUY, o.contract, traded[o.id], dear)
        if o.side is Side.SELL
        else Order(f"\0{o.id}", Side.SELL, o.contract, traded[o.id], TICK)
        for o in chain.orders
        if o.id in traded
    ]
    optimum = RowsOptimum(replace(chain, orders=(*chain.orders, *needs)), terms, deadline)
    lot = float(terms.lot)
    if not is_coarse(chain, terms) or all(snap(fill / lot) is not None for fill in optimum.fills.values()):
        return optimum.fills
    with suppress(OutOfTime):
        return optimum.in_whole_lots(math.inf, deadline.share(_CHAIN_SHARE)) or optimum.fills
    return optimum.fills


def is_coarse(market: Market, terms: Terms) -> bool:
    """Whether rounding a share of some allowance to lots can matter."""
    return any(terms.lot <= each.quantity < REACH_LOTS * terms.lot for each in market.allowances)
