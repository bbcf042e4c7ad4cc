"""The paper's frontier set: the orders that no portfolio of other orders can better."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from msgspec.structs import replace

from combex.clearing.clearer import Clearer
from combex.clearing.deadline import Deadline
from combex.clearing.single.lp.matching import MatchingLp
from combex.clearing.single.quotes import Covers
from combex.market.amounts import ONE, to_tick
from combex.market.match import Quote, Status
from combex.market.order import Market, Order, Side
from combex.market.package import Package
from combex.market.terms import Terms

_DEPTH = 100_000
"""Every order counts as this many times the size quoted, which makes the quote an instantaneous one."""

_NOISE_SHARE = 1e-9  # The LP's tolerance.
_BASKET_NOISE_SHARE = Decimal("0.00001")  # Far enough past the limit for a trial auction to tell.
_PROBE = "\0probe"


def frontier(
    market: Market, terms: Terms, *, clearer: Clearer | None = None, quotes: Iterable[Quote] = ()
) -> set[str]:
    """The ids of the frontier orders, among those that rest once what would trade has traded.

    Only these orders set instantaneous quotes. For a size, the orders behind them matter too.
    A warm `clearer`, and its `quotes` for this market on these terms, only save time.
    On several assets this raises `TimeoutError` if it can't finish within `terms.deadline_seconds`.
    """
    deadline = Deadline(terms.deadline_seconds)
    clearer = clearer or Clearer()
    market = clearer.remainder(market, terms)
    market = replace(market, orders=tuple(order for order in market.orders if order.quantity >= terms.lot))
    quoted = {quote.contract.id: quote for quote in quotes}
    hopeful = [order for order in market.orders if not _outquoted(order, quoted.get(order.contract.id))]
    if len(market.underlyings) == 1:
        return _on_one_asset(market, hopeful, terms)
    return {order.id for order in hopeful if not _bettered(clearer, market, order, terms, deadline)}


def _outquoted(order: Order, quote: Quote | None) -> bool:
    """A quote for a size is never better than the instantaneous one."""
    return quote is not None and _behind(order, quote.bid if order.side is Side.BUY else quote.ask)


def _behind(order: Order, best: Decimal | float | None) -> bool:
    noise = _NOISE_SHARE * float(_scale(order))
    return best is not None and order.side.sign * (float(best) - float(order.price)) > noise


def _scale(order: Order) -> Decimal:
    """A package's price is a difference, which may be far smaller than its noise."""
    return max(abs(order.price), ONE) if isinstance(order.contract, Package) else order.price


def _on_one_asset(market: Market, hopeful: Sequence[Order], terms: Terms) -> set[str]:
    """Orders off the frontier add nothing to an instantaneous cover, so only the hopeful ones are loaded."""
    matching = MatchingLp(market, terms)
    lots = 1 / matching.lot
    matching.adjust((order, round(_DEPTH * lots)) for order in hopeful)
    best: dict[Side, dict[str, float]] = {Side.BUY: {}, Side.SELL: {}}
    for side, other in ((Side.BUY, Side.SELL), (Side.SELL, Side.BUY)):
        contracts = list(dict.fromkeys(order.contract for order in hopeful if order.side is side))
        covers = Covers(matching, other, lots)
        for index in covers.each(contracts, settled=best[side]):
            best[side][contracts[index].id] = covers.marginal_price(contracts[index])
            # The duals price each order of the basis at its limit, so nothing betters those either.
            basis = map(matching.levels.get, matching.lp.getBasisInds())
            for contract, its_side, price in filter(None, basis):
                best[its_side].setdefault(contract.id, float(price))
    return {order.id for order in hopeful if not _behind(order, best[order.side].get(order.contract.id))}


def _bettered(clearer: Clearer, market: Market, order: Order, terms: Terms, deadline: Deadline) -> bool:
    """Whether the book would trade against an order that just fails to meet this one."""
    sign = order.side.sign
    price = order.price + sign * _BASKET_NOISE_SHARE * _scale(order)
    price = to_tick(price, "ROUND_CEILING" if sign > 0 else "ROUND_FLOOR")
    probe = Order(_PROBE, Side.SELL if sign > 0 else Side.BUY, order.contract, order.quantity, price)
    if (seconds := deadline.remaining) > 0:
        trial = replace(market, orders=(*market.orders, probe))
        proposal = clearer.propose(trial, replace(terms, deadline_seconds=seconds))
        traded = any(fill.order == _PROBE for fill in proposal.fills)
        if traded or proposal.status is Status.OPTIMAL:
            return traded
    raise TimeoutError("the frontier was not found by the deadline")
