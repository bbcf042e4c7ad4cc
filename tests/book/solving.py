"""The real solver, asked once for each market that differs by more than its order ids."""

from functools import cache

from msgspec.structs import replace

from combex.book.messages import Solved
from combex.clearing import Clearer
from combex.clearing.pricing import favour_newcomers
from combex.market.terms import Pricing


def solve(job):
    """A cold solver with ample time gives the same answer in every process, whatever it was asked before."""
    orders = sorted(job.market.orders, key=lambda order: (order.contract.id, order.side, order.price))
    nameless = tuple(replace(order, id=str(index)) for index, order in enumerate(orders))
    market, terms = replace(job.market, orders=nameless), replace(job.terms, deadline_seconds=600)
    newcomers = {str(index) for index, order in enumerate(orders) if order.id in job.newcomers}
    midpoint = _propose(market, replace(terms, pricing=Pricing.MIDPOINT))
    proposal = favour_newcomers(midpoint, market, terms, newcomers)
    fills = tuple(replace(fill, order=orders[int(fill.order)].id) for fill in proposal.fills)
    return Solved(job.attempt, replace(proposal, fills=fills, seconds=0.0))


@cache
def _propose(market, terms):
    return Clearer().propose(market, terms)
