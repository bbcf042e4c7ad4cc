"""Piecewise-linear payoffs, written as a little cash and a few calls.

Every payoff on one asset is a sum of cash and of calls struck at its kinks; the call struck at 0 is the asset
itself. In those terms an option has at most three parts and so has a butterfly, which keeps every LP here
sparse. A part is named by its strike, or is `CASH`.
"""

from collections.abc import Sequence
from decimal import Context
from functools import lru_cache

from combex.market.contract import Contract

CASH = -1.0

Parts = tuple[tuple[float, float], ...]

_DIVISION = Context(prec=40)


@lru_cache(maxsize=1 << 16)
def parts_of(contract: Contract) -> Parts:
    """The contract's payoff as pairs of part and amount. The last part is the call at its kink."""
    exact_weight = contract.weights[0][1]
    weight, strike = float(exact_weight), float(contract.strike)
    if weight < 0:
        return (CASH, strike), (0.0, -weight)
    # Dividing before rounding gives C(3 X, 0.3) and C(X, 0.1) the same kink.
    kink = strike if weight == 1 else float(_DIVISION.divide(contract.strike, exact_weight))
    return ((kink, weight),) if contract.sign > 0 else ((CASH, strike), (0.0, -weight), (kink, weight))


def kink_of(contract: Contract) -> float:
    return parts_of(contract)[-1][0]


def butterfly(kinks: Sequence[float], index: int) -> tuple[Parts, float]:
    """The payoff that peaks at one kink and is 0 at the others, and the height of its peak.

    `kinks` rise from 0. The last butterfly stays at its height beyond the last kink. Each is sized to hold
    one call at its peak, so that strikes a hair apart give no large coefficients.
    """
    here = kinks[index]
    if len(kinks) == 1:
        return ((CASH, 1.0),), 1.0
    if index == 0:
        return ((CASH, kinks[1]), (here, -1.0), (kinks[1], 1.0)), kinks[1]
    below = kinks[index - 1]
    if index == len(kinks) - 1:
        return ((below, 1.0), (here, -1.0)), here - below
    above = kinks[index + 1]
    share = (above - here) / (above - below)
    return ((below, share), (here, -1.0), (above, 1 - share)), share * (here - below)
