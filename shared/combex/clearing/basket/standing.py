"""An optimal match stands, prices and all, for as long as each new order loses at its duals."""

from msgspec import Struct
from msgspec.structs import replace

from combex.clearing.arrays import Floats
from combex.clearing.basket.model.problem import Duals, Problem
from combex.clearing.columns import merge_orders
from combex.market.match import Proposal
from combex.market.order import Market
from combex.market.terms import Terms

_CLEAR_LOSS = 1e-6
"""Far above the solvers' tolerance. An order that may break even could add volume, so it gets an auction."""


class Standing(Struct, frozen=True):
    """An order that loses at optimal duals is in no optimum, and leaves those duals optimal."""

    market: Market
    terms: Terms
    proposal: Proposal
    scales: Floats
    extremes: tuple[Duals, ...]
    """The duals that the prices lie midway between. An order that gains at either would move them."""

    def holds_for(self, market: Market, terms: Terms) -> bool:
        """Whether this is the same market on the same terms, but for later orders that all lose."""
        known = len(self.market.orders)
        if replace(market, orders=market.orders[:known]) != self.market:
            return False
        if replace(terms, deadline_seconds=self.terms.deadline_seconds) != self.terms:
            return False
        if not (columns := merge_orders(market.orders[known:], terms.lot)):
            return True
        arrivals = Problem(columns, market.underlyings, terms, terms.discount(market.expiry), self.scales)
        return all(arrivals.reduced_costs(duals).max() < -_CLEAR_LOSS for duals in self.extremes)
