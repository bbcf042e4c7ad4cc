"""The other end of `Fitter`: a chain on each line in, and its distribution on a line out."""

import os
import signal
import sys

from msgspec.structs import replace

from combex.clearing import Clearer, Distribution, NoDistribution, smooth_distribution
from combex.market.amounts import ONE
from combex.market.order import Order, Side, split_markets
from combex.market.terms import OffsetRule, Terms
from combex.protocol.codec import decode, encode
from combex.protocol.replies import SeriesQuote
from combex_services.runtime.orphans import die_with_parent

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


def main() -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal's Ctrl-C is for the console, which ends this.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must stay out of the answers.
    for line in sys.stdin.buffer:
        answers.write(encode(distribution(*decode(line, tuple[list[SeriesQuote], Terms]))) + b"\n")
        answers.flush()


if __name__ == "__main__":
    main()
