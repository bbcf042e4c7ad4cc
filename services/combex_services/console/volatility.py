"""Implied volatilities by Black's formula. There are no stock prices, so a chain gives its own forward."""

import math
from collections.abc import Iterable
from statistics import median

from combex.market.basket import Weights
from combex.market.contract import Contract
from combex.protocol.depth import SeriesDepth

_PAIRS = 3  # Enough that one stray price can't move the median.
_MOST_DEVIATION = 10.0  # Past this, a price no longer tells deviations apart.
_HALVINGS = 24  # Finer than the page shows, even an hour before expiry.

_Mids = dict[Contract, float]


def chain_volatilities(
    series: Iterable[SeriesDepth], discount: float, years: float
) -> tuple[dict[Contract, float], dict[Weights, float]]:
    """The volatility of each series' mid price, and each chain's forward, where there is one."""
    chains: dict[Weights, _Mids] = {}
    for each in series:
        if each.bids and each.asks:
            mid = float(each.bids[0].price + each.asks[0].price) / 2
            chains.setdefault(each.contract.weights, {})[each.contract] = mid / discount
    volatilities, forwards = {}, {}
    for weights, mids in chains.items():
        if (forward := _forward(mids)) is None:
            continue
        forwards[weights] = forward
        if years > 0 and all(weight > 0 for _, weight in weights):  # A spread is not lognormal.
            for contract, mid in mids.items():
                if deviation := _deviation(contract.sign, forward, float(contract.strike), mid):
                    volatilities[contract] = deviation / math.sqrt(years)
    return volatilities, forwards


def _forward(mids: _Mids) -> float | None:
    """By put-call parity, at the strikes nearest the money."""
    calls = {contract.strike: mid for contract, mid in mids.items() if contract.sign > 0}
    gaps = {c.strike: calls[c.strike] - mid for c, mid in mids.items() if c.sign < 0 and c.strike in calls}
    nearest = sorted(gaps, key=lambda strike: abs(gaps[strike]))[:_PAIRS]
    return median(float(strike) + gaps[strike] for strike in nearest) if nearest else None


def _deviation(sign: int, forward: float, strike: float, price: float) -> float | None:
    """That of the logarithm of the price at expiry. None where no deviation gives this price."""
    if forward <= 0 or strike <= 0:
        return None
    low, high = 0.0, _MOST_DEVIATION
    if not max(0, sign * (forward - strike)) + 1e-9 * forward < price < _black(sign, forward, strike, high):
        return None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _black(sign, forward, strike, middle) < price else (low, middle)
    return (low + high) / 2


def _black(sign: int, forward: float, strike: float, deviation: float) -> float:
    upper = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * _normal(sign * upper) - strike * _normal(sign * (upper - deviation)))


def _normal(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2
