"""One auction on one asset, from the LP's optimum to an exact proposal."""

from msgspec import Raw

from combex.clearing.certifying import certify_one_asset
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.pricing import price_fills
from combex.clearing.rounding import to_bound
from combex.clearing.single.evidence import bound_from, to_scenarios
from combex.clearing.single.fair_prices import fair_prices
from combex.clearing.single.lots.candidate import NO_TRADE, Candidate
from combex.clearing.single.lots.rounder import Rounder
from combex.clearing.single.lp.optimum import find_optimum
from combex.clearing.single.lp.warm import WarmLp
from combex.market.amounts import ZERO
from combex.market.check import net_sales
from combex.market.match import UNCERTIFIED, Fill, Proof, Proposal, Scenario, Status
from combex.market.order import Market
from combex.market.terms import Terms

_SEARCH_SHARE = 0.9  # Of the deadline. The rest is for pricing and the check.


class AuctionSolver:
    """The warm state of one market."""

    def __init__(self, height: float | None = None) -> None:
        self.warm_lp = WarmLp(height)
        self._rounder = Rounder()

    def propose(self, market: Market, terms: Terms, deadline: Deadline) -> Proposal:
        discount = terms.discount(market.expiry)
        search_deadline = Deadline(_SEARCH_SHARE * terms.deadline_seconds, deadline.started)
        try:
            matching, optimum = self.warm_lp.solve(
                market, terms, lambda lp: (lp, find_optimum(lp, market.orders, search_deadline))
            )
        except OutOfTime:
            return _out_of_time(market, terms, deadline)
        best, status, fills = NO_TRADE, Status.OPTIMAL, tuple[Fill, ...]()
        if optimum.lots:
            best, status = self._rounder.in_lots(matching, optimum, market, terms, search_deadline)
        if best.filled:
            total = matching.discount if matching.offset_free else None
            prices = fair_prices(best.filled, optimum.lots, total, deadline)
            fills = price_fills(best.filled, prices, best.debt, terms.exchange_share) or ()
        weights, direction = matching.weights(optimum.reduced_costs)
        return Proposal(
            fills=fills,
            offset=best.offset,
            surplus=best.surplus,
            bound=to_bound(optimum.surplus, best.surplus),
            status=status,
            proof=Proof.EXACT,
            certificate=_certificate(best),
            scenarios=to_scenarios(
                market.underlyings[0], weights, direction, discount if matching.offset_free else None
            ),
            seconds=deadline.elapsed,
        )


def _out_of_time(market: Market, terms: Terms, deadline: Deadline) -> Proposal:
    """The LP is unfinished, which leaves the matches that need none. Any scenario gives a true bound."""
    from combex.clearing.single.lots.search import add_simple_matches  # numba is slow to import.

    best = add_simple_matches(market, NO_TRADE, terms, {}, Deadline(0))
    origin = Scenario({market.underlyings[0]: ZERO}, terms.discount(market.expiry))
    return Proposal(
        fills=price_fills(best.filled, {}, best.debt, terms.exchange_share) or (),
        offset=best.offset,
        surplus=best.surplus,
        bound=bound_from(market, [origin]),
        status=Status.DEADLINE,
        proof=Proof.EXACT,
        certificate=_certificate(best),
        scenarios=(origin,),
        seconds=deadline.elapsed,
    )


def _certificate(best: Candidate) -> Raw:
    return certify_one_asset(net_sales(best.filled)) if best.filled else UNCERTIFIED
