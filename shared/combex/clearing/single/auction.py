"""One auction on one asset, from the LP's optimum to an exact proposal."""

import time
from decimal import Decimal

from combex.clearing.lp import OutOfTime
from combex.clearing.pricing import price_fills
from combex.clearing.rounding import to_bound
from combex.clearing.single.evidence import bound_from, to_scenarios
from combex.clearing.single.fair_prices import fair_prices
from combex.clearing.single.lots.candidate import NO_TRADE
from combex.clearing.single.lots.rounder import Rounder
from combex.clearing.single.lp.optimum import find_optimum
from combex.clearing.single.lp.warm import WarmLp
from combex.market.amounts import ZERO
from combex.market.match import Fill, Proof, Proposal, Scenario, Status
from combex.market.order import Market
from combex.market.terms import Terms

_SEARCH_SHARE = 0.9
"""Of the deadline. The rest is for pricing and the check."""


class AuctionSolver:
    """The warm state of one market."""

    def __init__(self, height: float | None = None) -> None:
        self.warm_lp = WarmLp(height)
        self._rounder = Rounder()

    def propose(self, market: Market, terms: Terms, started: float) -> Proposal:
        """The deadline runs from `started`, on `time.monotonic`."""
        discount = terms.discount(market.expiry)
        search_deadline = started + _SEARCH_SHARE * terms.deadline_seconds
        try:
            chain, optimum = self.warm_lp.solve(
                market, terms, lambda chain: (chain, find_optimum(chain, market.orders, search_deadline))
            )
        except OutOfTime:
            return _out_of_time(market, discount, started)
        best, status, fills = NO_TRADE, Status.OPTIMAL, tuple[Fill, ...]()
        if optimum.lots:
            best, status = self._rounder.in_lots(chain, optimum, market, terms, search_deadline)
        if best.filled:
            total = chain.discount if chain.offset_free else None
            prices = fair_prices(best.filled, optimum.lots, total, started + terms.deadline_seconds)
            fills = price_fills(best.filled, prices, best.debt, terms.exchange_share) or ()
        weights, direction = chain.weights(optimum.reduced_costs)
        return Proposal(
            fills=fills,
            offset=best.offset,
            surplus=best.surplus,
            bound=to_bound(optimum.surplus, best.surplus),
            status=status,
            proof=Proof.EXACT,
            scenarios=to_scenarios(
                market.underlyings[0], weights, direction, discount if chain.offset_free else None
            ),
            seconds=time.monotonic() - started,
        )


def _out_of_time(market: Market, discount: Decimal, started: float) -> Proposal:
    """Any scenario gives a true bound, if a loose one."""
    scenario = Scenario({market.underlyings[0]: ZERO}, discount)
    return Proposal(
        fills=(),
        offset=ZERO,
        surplus=ZERO,
        bound=bound_from(market, [scenario]),
        status=Status.DEADLINE,
        proof=Proof.EXACT,
        scenarios=(scenario,),
        seconds=time.monotonic() - started,
    )
