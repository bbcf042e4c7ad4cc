"""Options on one basket, or on multiples of it, seen as a chain on one number: the basket's level."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from combex.clearing.basket.hedge.options import Options
from combex.clearing.columns import Column
from combex.market.amounts import PLACES, exactly
from combex.market.caches import daily_cache
from combex.market.contract import Contract

Basket = tuple[tuple[str, int], ...]
"""Whole weights with no common factor, of which the first is above 0."""


class Payoff(NamedTuple):
    """`max(slope * level + constant, 0)`, where the level is the basket over its largest weight."""

    basket: Basket
    slope: Fraction
    constant: Fraction
    kink: Fraction


@daily_cache(maxsize=1 << 12)  # The series of some dozens of index chains.
def payoff_of(contract: Contract) -> Payoff:
    with exactly():
        ticks = [int(weight.scaleb(PLACES)) for _, weight in contract.weights]
    way = 1 if ticks[0] > 0 else -1
    factor = way * math.gcd(*ticks)
    basket = tuple(zip(contract.underlyings, (each // factor for each in ticks), strict=True))
    slope = Fraction(contract.sign * way * max(map(abs, ticks)), 10**PLACES)
    constant = -contract.sign * Fraction(contract.strike)
    return Payoff(basket, slope, constant, -constant / slope)


def is_signed(basket: Basket) -> bool:
    """Whether its level can be under 0."""
    return any(weight < 0 for _, weight in basket)


class BasketChain:
    """`knots` are where the chain's payoffs bend, and 0 if the level stops there."""

    def __init__(self, basket: Basket, columns: Sequence[Column]) -> None:
        self.basket, self.columns, self.signed = basket, columns, is_signed(basket)
        self.largest = max(abs(weight) for _, weight in basket)
        self.payoffs = [payoff_of(column.contract) for column in columns]
        kinks = [each.kink if self.signed else max(each.kink, Fraction(0)) for each in self.payoffs]
        self.exact_knots = sorted({*kinks, *(() if self.signed else (Fraction(0),))})
        places = {knot: place for place, knot in enumerate(self.exact_knots)}
        self.places = np.array([places[kink] for kink in kinks])
        """Of each column's kink among the knots."""
        self.knots = np.array(self.exact_knots, float)
        self.options = Options.of(columns, [(each.slope, each.constant) for each in self.payoffs])

    def weights_on(self, tickers: Sequence[str]) -> list[float]:
        weights = dict(self.basket)
        return [weights.get(ticker, 0) / self.largest for ticker in tickers]
