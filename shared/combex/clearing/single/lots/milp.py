"""The integer problem, for when rounding wastes a match: SCIP searches the whole lots around a start."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct
from pyscipopt import SCIP_PARAMSETTING, Expr, Model, quicksum

from combex.clearing.columns import Column
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.milp import new_model, optimise
from combex.clearing.pricing import FilledLimits, limits_of
from combex.clearing.single.lots.candidate import Candidate, make_safe
from combex.clearing.single.lp.shapes import CASH, Parts, butterfly, parts_of
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.terms import OffsetRule, Terms
from combex.market.worst_case import liabilities

REACH_LOTS = 100_000
"""How far a fill may move from the start. Past this, SCIP can't tell one lot from the next."""

QUICK_NODES = 50  # For searches that need only a good answer, not a proof.
_MOST_PRICINGS = 4  # Each is a whole search, so this bounds the time.
_SURPLUS_TOLERANCE = 1e-7  # Lets the best solution meet its own surplus again, in floats.


class LotsProblem(Struct):
    columns: Sequence[Column]
    start: Sequence[int]
    terms: Terms
    discount: Decimal
    deadline: Deadline
    surplus_nodes: int
    """For the search for surplus. It is 0 where there is none to find, and only volume is at stake."""


def best_in_whole_lots(problem: LotsProblem, best: Candidate) -> tuple[Candidate, bool]:
    """Improve on `best`, and say whether each search for surplus ended within its nodes and the deadline.

    The best whole lots may have no uniform prices. Each contract is then held to the price that suited the
    exchange best in that solution, and the search is repeated for a match that pays at those prices.
    """
    fixed: dict[Contract, Decimal] = {}
    finished = True
    for _ in range(_MOST_PRICINGS):
        found, ended = _search(problem, fixed)
        finished = finished and ended
        best = max([best, *(each for each in found if each.priceable)], key=lambda each: each.merit)
        top = max(found, key=lambda each: each.merit, default=best)
        if top.merit <= best.merit:
            break
        fixed = {contract: _price(limits) for contract, limits in limits_of(top.filled).items()} | fixed
    return best, finished


def _price(limits: FilledLimits) -> Decimal:
    return limits.best if limits.sold else limits.middle()


def _search(problem: LotsProblem, fixed: Mapping[Contract, Decimal]) -> tuple[list[Candidate], bool]:
    """Find the most surplus, then the most volume at that surplus."""
    if problem.deadline.is_up:
        return [], False
    model, moves, surplus = _build(problem, fixed)
    found, finished = [], not problem.surplus_nodes
    for objective, nodes in ((surplus, problem.surplus_nodes), (quicksum(moves), QUICK_NODES)):
        if not nodes:
            continue
        # Beside millions of lots, the last few of volume are not worth a proof.
        gap = 0 if objective is surplus else 10 * (max(problem.start) // REACH_LOTS)
        model.setParams({"limits/totalnodes": nodes, "limits/absgap": gap})
        model.setObjective(objective, "maximize")
        try:
            status = optimise(model, problem.deadline)
        except (OutOfTime, SolverFailed):  # What was found stands.
            break
        if objective is surplus:
            finished = status in ("optimal", "infeasible")
        if not model.getNSols():
            break
        lots = [start + round(model.getVal(move)) for start, move in zip(problem.start, moves, strict=True)]
        found.append(make_safe(problem.columns, lots, problem.terms, problem.discount))
        reached = model.getObjVal()
        model.freeTransform()
        model.addCons(objective >= reached - _SURPLUS_TOLERANCE)
    return found, finished


def _build(problem: LotsProblem, fixed: Mapping[Contract, Decimal]) -> tuple[Model, list[Expr], Expr]:
    """Model the moves from the start, in lots, so that the numbers stay small however large the fills are."""
    model = new_model(precise=False)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    moves = []
    for column, start in zip(problem.columns, problem.start, strict=True):
        within_limit = column.side.sign * (column.price - fixed.get(column.contract, column.price)) >= 0
        most = min(column.lots - start, REACH_LOTS) if within_limit else -start
        moves.append(model.addVar(vtype="I", lb=min(most, max(-start, -REACH_LOTS)), ub=most))
    offset, offset_move = _cover(model, problem, moves)

    def gain(prices: Sequence[Decimal]) -> tuple[Fraction, Expr]:
        cash = [column.side.sign * price for column, price in zip(problem.columns, prices, strict=True)]
        at_start = sum(Fraction(each) * start for each, start in zip(cash, problem.start, strict=True))
        moved = quicksum(float(each) * move for each, move in zip(cash, moves, strict=True))
        return at_start - Fraction(problem.discount) * offset, moved - float(problem.discount) * offset_move

    at_start, moved = gain([fixed.get(column.contract, column.price) for column in problem.columns])
    model.addCons(moved >= -float(at_start))
    return model, moves, gain([column.price for column in problem.columns])[1]


def _cover(model: Model, problem: LotsProblem, moves: Sequence[Expr]) -> tuple[Fraction, Expr]:
    """Add the LP's rows. Return the offset at the start, and the variable that moves it."""
    sold: dict[Contract, Decimal] = {}
    with exactly():
        for column, start in zip(problem.columns, problem.start, strict=True):
            sold[column.contract] = sold.get(column.contract, ZERO) + column.side.sign * start
    points, slope = liabilities(sold)
    owed = {float(price): Fraction(value) for price, value in points}
    kinks = sorted(owed)
    free = problem.terms.offset is OffsetRule.FREE
    offset = max(owed.values()) if free else Fraction(0)
    offset_move = model.addVar(lb=None) if free else model.addVar(ub=0)
    rows: dict[float, list[Expr]] = {CASH: [-offset_move], kinks[-1]: [model.addVar(lb=float(slope))]}

    def hold(parts: Parts, sign: int, variable: Expr) -> None:
        for part, amount in parts:
            rows.setdefault(part, []).append(sign * amount * variable)

    for index, kink in enumerate(kinks):
        parts, height = butterfly(kinks, index)
        hold(parts, 1, model.addVar(lb=float(owed[kink] - offset) / height))
    for column, move in zip(problem.columns, moves, strict=True):
        hold(parts_of(column.contract), 1 if column.side is Side.BUY else -1, move)
    for row in rows.values():
        model.addCons(quicksum(row) == 0)
    return offset, offset_move
