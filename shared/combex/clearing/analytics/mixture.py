"""Scenarios that fit packages too, by column generation.

An auction's duals fit the plain orders, and so does any mixture of such duals. An LP finds the mixture that
comes nearest to the packages' limits, and its own duals name the packages whose cover to price next.
"""

from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from combex.clearing.deadline import Deadline
from combex.clearing.lp import INFINITY, new_lp, solve
from combex.clearing.packages.across import value_of
from combex.clearing.packages.legs import PackageBook
from combex.clearing.trials import Propose
from combex.market.match import Scenario
from combex.market.order import Market
from combex.market.terms import Terms

_COVERED = 1e-3  # Units of packages in all: so few that the plain orders, of 1 each, do not run out.
_NOISE = 1e-9  # The LP's tolerance.


def fitting_scenarios(propose: Propose, market: Market, terms: Terms, deadline: Deadline) -> list[Scenario]:
    """Where none fit, or time runs out, the nearest that were found."""
    book, lp = PackageBook(market, terms), new_lp()
    count = len(book.columns)
    lp.addRows([[]] * (count + 1), [0.0] * count + [1.0], [INFINITY] * count + [1.0])
    lp.addCol([(row, -1.0) for row in range(count)], obj=1.0, lb=-INFINITY, ub=0.0)  # The least margin.
    found: list[tuple[Scenario, ...]] = []
    shares, mixture, least = np.zeros(count), list[float](), -np.inf
    while least < -_NOISE and deadline.remaining > 0:
        lots = [round(_COVERED * share / float(terms.lot)) for share in shares.tolist()]
        scenarios = book.cover(propose, lots, deadline).plain.scenarios
        margins = [float(c.side.sign * (value_of(c.contract, scenarios) - c.price)) for c in book.columns]
        if not scenarios or shares @ margins < least + _NOISE:
            break
        found.append(scenarios)
        lp.addCol([*((row, margin) for row, margin in enumerate(margins) if margin), (count, 1.0)])
        solve(lp, dual=False, feasible=True)
        least, *mixture = lp.getPrimal()
        shares = np.abs(lp.getDual()[:count])
    return [
        replace(each, weight=each.weight * Decimal(share))
        for scenarios, share in zip(found, mixture, strict=True)
        for each in scenarios
    ]
