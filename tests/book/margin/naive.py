"""The requirement by its definition: every subset of the open orders, at every price that could matter."""

import math
from fractions import Fraction
from itertools import product

_FAR = Fraction(10**9)


def payoff(contract, prices):
    return sum(
        ratio
        * max(0, leg.sign * (sum(Fraction(w) * prices[t] for t, w in leg.weights) - Fraction(leg.strike)))
        for leg, ratio in contract.legs
    )


def requirement(positions, orders, cap=None):
    """On one asset and expiry. `orders` are contract, side, quantity and limit. It may be infinite."""
    legs = [leg for contract in (*positions, *(order[0] for order in orders)) for leg, _ in contract.legs]
    if not legs:
        return 0
    ticker, top = legs[0].underlyings[0], _FAR if cap is None else Fraction(cap)
    kinks = {Fraction(leg.strike) / Fraction(leg.weights[0][1]) for leg in legs}
    points = [Fraction(0), *(kink for kink in kinks if 0 < kink < top), top, 2 * top]
    held = [-sum(Fraction(q) * payoff(c, {ticker: s}) for c, q in positions.items()) for s in points]
    premiums = [side.sign * Fraction(q) * Fraction(price) for _, side, q, price in orders]
    paid_out = [
        [-side.sign * Fraction(q) * payoff(c, {ticker: s}) for s in points] for c, side, q, _ in orders
    ]
    worst = 0
    for subset in product((0, 1), repeat=len(orders)):
        losses = [
            at + sum(row[i] for row, fills in zip(paid_out, subset, strict=True) if fills)
            for i, at in enumerate(held)
        ]
        if cap is None and losses[-1] > losses[-2]:
            return math.inf
        paid = sum(premium for premium, fills in zip(premiums, subset, strict=True) if fills)
        worst = max(worst, paid + max(0, *losses[:-1]))
    return worst
