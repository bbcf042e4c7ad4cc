"""The real solver, asked once for each market that differs by more than its order ids."""

from functools import cache

from msgspec.structs import replace

from combex.book.messages import Solved
from combex.clearing import Clearer
from combex.clearing.pricing import favour_newcomers
from combex.clearing.repricing import reprice
from combex.market.terms import Pricing


def solve(job):
    """A cold solver with ample time gives the same answer in every process, whatever it was asked before."""
    terms = replace(job.terms, deadline_seconds=600)
    if job.outdated and reprice(job.outdated, job.market, terms):
        proposal = Clearer().propose(job.market, terms, job.newcomers, job.outdated)
        return Solved(job.attempt, replace(proposal, seconds=0.0))
    orders = sorted(job.market.orders, key=lambda order: (order.contract.id, order.side, order.price))
    nameless = tuple(replace(order, id=str(index)) for index, order in enumerate(orders))
    names = {order.id: str(index) for index, order in enumerate(orders)}

    def renamed(order_ids):
        return tuple(names[order_id] for order_id in order_ids if order_id in names)

    allowances = tuple(replace(each, orders=renamed(each.orders)) for each in job.market.allowances)
    owners = tuple(map(renamed, job.market.owners))
    market = replace(job.market, orders=nameless, allowances=allowances, owners=owners)
    newcomers = {str(index) for index, order in enumerate(orders) if order.id in job.newcomers}
    proposal = _propose(market, replace(terms, pricing=Pricing.MIDPOINT))
    if newcomers and any(fill.legs for fill in proposal.fills):  # Packages are priced as they are matched.
        proposal = _propose(market, terms, frozenset(newcomers))
    else:
        proposal = favour_newcomers(proposal, market, terms, newcomers)
    fills = tuple(replace(fill, order=orders[int(fill.order)].id) for fill in proposal.fills)
    self_trades = tuple(orders[int(name)].id for name in proposal.self_trades)
    return Solved(job.attempt, replace(proposal, fills=fills, self_trades=self_trades, seconds=0.0))


@cache
def _propose(market, terms, newcomers=()):
    return Clearer().propose(market, terms, newcomers)
