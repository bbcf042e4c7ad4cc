"""Second opinions for books whose strikes span so many powers of ten that floats can't be relied on.

No match is unsafe either way, since each is worked out exactly. What is at stake is surplus, and that one
far-fetched order must not stop the others from trading.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import median_low

from msgspec.structs import replace

from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.single.auction import AuctionSolver
from combex.clearing.single.evidence import bound_from
from combex.clearing.single.lp.shapes import kink_of
from combex.clearing.single.lp.warm import OTHER_HEIGHTS
from combex.market.match import Proposal
from combex.market.order import Market
from combex.market.terms import Terms

_WIDE_SPAN = 1e7  # Top strike over the narrowest gap. Past this, floats come near the LP's tolerance.
_CORE_SPAN = 1e3  # Either side of the median strike, so the core spans less than a wide book.


def is_wide(kinks: Sequence[float]) -> bool:
    return any((high - low) * _WIDE_SPAN < kinks[-1] for low, high in pairwise(kinks))


def reconsider(first: Proposal | None, market: Market, terms: Terms, deadline: Deadline) -> Proposal:
    """The best of `first`, of the LP scaled in other ways, and of the market without its outlying strikes."""
    whole = [first] if first else []
    if first and (first.fills or first.bound):
        for height in OTHER_HEIGHTS:
            with suppress(SolverFailed):
                whole.append(AuctionSolver(height).propose(market, terms, deadline))
    proposals = list(whole)
    try:
        proposals.append(AuctionSolver().propose(_core(market), terms, deadline))
    except SolverFailed:
        if not whole:
            raise
    best = max(proposals, key=lambda each: (each.surplus, sum(fill.quantity for fill in each.fills)))
    if best is first and not first.fills and not first.bound:
        return first
    proven = {bound_from(market, each.scenarios): each.scenarios for each in proposals}
    bound = min(*proven, max(each.bound for each in proposals)) if whole else min(proven)
    return replace(best, bound=bound, scenarios=proven[min(proven)], seconds=deadline.elapsed)


def _core(market: Market) -> Market:
    kinks = [kink_of(order.contract) for order in market.orders]
    usual = median_low([kink for kink in kinks if kink] or [0.0])
    near = (not kink or usual / _CORE_SPAN <= kink <= usual * _CORE_SPAN for kink in kinks)
    return replace(market, orders=tuple(o for o, kept in zip(market.orders, near, strict=True) if kept))
