"""The other end of `Fitter`: a chain in, and its distribution out."""

from msgspec.structs import replace

from combex.clearing import Clearer, Distribution, NoDistribution, smooth_distribution
from combex.market.amounts import ONE
from combex.market.order import Order, Side, split_markets
from combex.market.terms import OffsetRule, Terms
from combex.protocol.codec import decode, encode
from combex.protocol.replies import SeriesQuote
from combex_services.runtime.solver.child import Pipes

_FEWEST_STRIKES = 3


def distribution(chain: list[SeriesQuote], terms: Terms) -> Distribution | str:
    """Fit the best listed prices. Sizes say nothing about probabilities, so each counts as one order."""
    orders = [
        Order(f"{side} {series.contract}", side, series.contract, max(ONE, terms.lot), price)
        for series in chain
        for side, price in ((Side.BUY, series.listed_bid), (Side.SELL, series.listed_ask))
        if price is not None
    ]
    if len({order.contract.strike for order in orders}) < _FEWEST_STRIKES:
        return f"A distribution needs orders at {_FEWEST_STRIKES} strikes or more."
    (market,) = split_markets(orders)
    terms = replace(terms, offset=OffsetRule.FREE)
    try:
        return smooth_distribution(Clearer().remainder(market, terms), terms)
    except NoDistribution:
        return "No distribution fits these orders until those that cross have traded."


if __name__ == "__main__":
    pipes = Pipes()
    for job in pipes.jobs():
        pipes.send(True, encode(distribution(*decode(job, tuple[list[SeriesQuote], Terms]))))
