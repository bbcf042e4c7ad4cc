"""The requirement in one book, by trying every subset of the open orders. It shares no code with margin."""

from collections import defaultdict
from decimal import Decimal
from functools import lru_cache
from itertools import product

UNLIMITED = Decimal("Infinity")
_FAR = Decimal(10**18)
"""Stands for no cap. One billionth of a call loses far more there than any limited loss can be."""
_MOST_LIMITED = 10**6


def requirement(positions, orders, caps):
    """`orders` are contract, side, quantity and limit. Each underlying's worst case is taken by itself."""
    held, offered = defaultdict(list), defaultdict(list)
    for contract, quantity in positions.items():
        held[contract.weights].append((contract, quantity))
    for contract, side, quantity, price in orders:
        parts = defaultdict(list)
        for leg, ratio in contract.legs:
            parts[leg.weights].append((leg, side.sign * ratio * quantity))
        premium = side.sign * quantity * price
        # A package on several underlyings pays on the first that it buys, or is paid on the first it sells.
        earning = (weights for weights, legs in parts.items() if any(q * premium > 0 for _, q in legs))
        earner = next(earning, next(iter(parts)))
        for weights, legs in parts.items():
            offered[weights].append((premium * (weights == earner), tuple(legs)))
    return sum(
        _worst(tuple(held[weights]), tuple(offered[weights]), *_range(weights, caps))
        for weights in {*held, *offered}
    )


def _range(weights, caps):
    ends = [weight * caps.get(ticker, _FAR) for ticker, weight in weights]
    return sum(min(end, 0) for end in ends), sum(max(end, 0) for end in ends)


@lru_cache(maxsize=20_000)
def _worst(held, offered, low, high):
    worst = Decimal(0)
    for fills in product((False, True), repeat=len(offered)):
        filled = [order for order, is_filled in zip(offered, fills, strict=True) if is_filled]
        legs = [*held, *(leg for _, legs in filled for leg in legs)]
        values = [low, high, *(leg.strike for leg, _ in legs if low < leg.strike < high)]
        losses = [-sum(q * max(leg.sign * (value - leg.strike), 0) for leg, q in legs) for value in values]
        if max(losses) > _MOST_LIMITED:
            return UNLIMITED
        worst = max(worst, sum(premium for premium, _ in filled) + max(0, *losses))
    return worst
