"""The floor under a basket auction or quote: single options against each other, proven exactly."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import NetPosition
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.proof.prover import prove_any_offset
from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.pairs import Pairs
from combex.clearing.rounding import average_limit
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import Proposal
from combex.market.order import Market, Side
from combex.market.terms import Terms

_PROOF_SECONDS = 0.25  # A few options take milliseconds. It holds even when the auction's own time is up.


def offer_best_pair(incumbent: Incumbent) -> None:
    problem = incumbent.problem
    reduced_costs = problem.reduced_costs(incumbent.duals)
    likeliest = np.lexsort((-reduced_costs, problem.widths == 1)).tolist()
    pairs = Pairs([problem.columns[index] for index in likeliest], problem.terms, problem.exact_discount)
    lots = {likeliest[place]: count for place, count in pairs.best().items()}
    with suppress(OutOfTime, SolverFailed):
        proven = prove_any_offset(NetPosition(problem, lots), Deadline(_PROOF_SECONDS))
        if proven and (incumbent.proven is None or proven.surplus > incumbent.surplus):
            incumbent.offer(proven, reduced_costs)


def best_pair(market: Market, terms: Terms) -> Proposal:
    columns = merge_orders(market.orders, terms.lot)
    incumbent = Incumbent(Problem(columns, market.underlyings, terms, terms.discount(market.expiry)))
    offer_best_pair(incumbent)
    return incumbent.proposal()


class ListedCovers:
    """Quotes from single listed options, which take no search."""

    def __init__(self, columns: Sequence[Column], terms: Terms, discount: Decimal) -> None:
        self._columns, self._terms, self._discount = columns, terms, discount
        self._pairs = Pairs(columns, terms, discount)

    def price(self, contract: Contract, side: Side, size: Decimal) -> Decimal | None:
        with exactly():
            lots = int(size // self._terms.lot)
        if (taken := self._pairs.cover(contract, side, lots)) is None:
            return None
        columns = [*(self._columns[index] for index in taken), Column(contract, side, ZERO, lots, [])]
        assets = tuple(sorted({ticker for column in columns for ticker in column.contract.underlyings}))
        problem = Problem(columns, assets, self._terms, self._discount)
        with suppress(OutOfTime, SolverFailed):
            position = NetPosition(problem, dict(enumerate((*taken.values(), lots))))
            if proven := prove_any_offset(position, Deadline(_PROOF_SECONDS)):
                return average_limit(side, proven.surplus.copy_negate(), size)
        return None
