"""Among the dual prices of a match, those that favour neither side."""

from collections.abc import Mapping
from decimal import Decimal

from combex.clearing.columns import Filled
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, solve
from combex.clearing.pricing import limits_of
from combex.clearing.single.lp.curve import Curve, kinks_of
from combex.clearing.single.lp.matching import Level
from combex.market.amounts import ZERO
from combex.market.contract import Contract
from combex.market.worst_case import liabilities

_MOST_ROUNDS = 16  # Bounds the time. Prices are valid after any round.
_BINDING_SHARE = 1e-11  # Of the gross position: what the LP's float fills can be off by.


def fair_prices(
    filled: Filled, optimum: Mapping[Level, float], discount: float | None, deadline: Deadline
) -> dict[Contract, float]:
    """Make the least gain per unit of any filled limit as large as it can be, then the next least, and so on.

    Prices come from weights on the scenarios where the `optimum` costs its whole offset, so the exchange
    breaks even. `discount` is None where the offset is held at 0. With no answer, limits settle the prices.
    """
    limits = limits_of(filled)
    if len(limits) == 1 and not any(each.sold for each in limits.values()):
        return {}
    sold = dict.fromkeys(limits, ZERO)
    for (contract, side, _), lots in optimum.items():
        sold[contract] = sold.get(contract, ZERO) + Decimal(repr(side.sign * lots))
    curve = Curve(kinks_of(sold), discount, _binding(sold, discount is not None))
    lp = curve.lp
    gain, first = lp.ncols(), lp.nrows()
    lp.addCol([], 1.0, -INFINITY, INFINITY)
    rows: list[list[tuple[int, float]]] = []
    sides: dict[int, float] = {}
    for contract, each in limits.items():
        for sign, limit in ((1, each.bid), (-1, each.ask)):
            if limit is not None:
                sides[first + len(rows)] = sign * float(limit)
                rows.append([(gain, 1.0), *((column, sign * k) for column, k in curve.price(contract))])
    lp.addRows(rows, [-INFINITY] * len(rows), list(sides.values()))
    values = _raise_least_gains(curve, gain, sides, deadline)
    return {c: sum(values[column] * k for column, k in curve.price(c)) for c in limits} if values else {}


def _binding(sold: Mapping[Contract, Decimal], offset_free: bool) -> set[float]:
    exact_points, slope = liabilities(sold)
    points = [(float(price), float(value)) for price, value in exact_points]
    noise = _BINDING_SHARE * sum(abs(float(lots * c.weights[0][1])) for c, lots in sold.items())
    offset = max(value for _, value in points) if offset_free else 0.0
    floor = offset - noise * max(points[-1][0], *(float(contract.strike) for contract in sold))
    return {price for price, value in points if value >= floor} | ({INFINITY} if slope >= -noise else set())


def _raise_least_gains(curve: Curve, gain: int, sides: dict[int, float], deadline: Deadline) -> list[float]:
    lp = curve.lp
    values: list[float] = []
    try:
        for _ in range(_MOST_ROUNDS):
            if not sides or not solve(lp, deadline=deadline):
                break
            values, duals = lp.getPrimal(), lp.getDual()
            for row in [row for row in sides if abs(duals[row]) > 1e-9]:
                lp.chgCoef(row, gain, 0.0)
                lp.chgSide(row, -INFINITY, sides.pop(row) - values[gain])
    except (OutOfTime, SolverFailed):
        pass  # The match stands without fair prices: pricing moves any start to prices that are valid.
    return values
