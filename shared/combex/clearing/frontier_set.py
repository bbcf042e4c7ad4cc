"""The paper's frontier set: the orders that no portfolio of other orders can better."""

from combex.clearing.clearer import Clearer
from combex.clearing.single.quotes import Covers
from combex.clearing.single.resting import new_chain
from combex.market.order import Market, Side
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms

_DEPTH = 100_000
"""Every order counts as this many times the size quoted, which makes the quote an instantaneous one."""

_NOISE_SHARE = 1e-9


def frontier(market: Market, terms: Terms) -> set[str]:
    """The ids of the frontier orders, among those that rest once what would trade has traded.

    Only these orders set instantaneous quotes. For a size, the orders behind them matter too.
    """
    if len(market.underlyings) != 1:
        raise Rejected(Code.INVALID_VALUE, "underlying", "the frontier is defined for markets on one asset")
    orders = [order for order in Clearer().remainder(market, terms).orders if order.quantity >= terms.lot]
    chain = new_chain(market, terms)
    lots = 1 / chain.lot
    chain.adjust((order, round(_DEPTH * lots)) for order in orders)
    found = set()
    for side, other in ((Side.BUY, Side.SELL), (Side.SELL, Side.BUY)):
        resting = [order for order in orders if order.side is side]
        covers = Covers(chain, other, lots)
        for index in covers.each([order.contract for order in resting]):
            order = resting[index]
            bettered_by = side.sign * (covers.marginal_price(order.contract) - float(order.price))
            if bettered_by <= _NOISE_SHARE * float(order.price):
                found.add(order.id)
    return found
