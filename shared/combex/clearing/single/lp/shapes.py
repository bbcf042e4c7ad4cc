"""Piecewise-linear payoffs, written as a little cash and a few calls.

Every payoff on one asset is a sum of cash and of calls struck at its kinks; the call struck at 0 is the asset
itself. In those terms an option has at most three parts and so has a butterfly, which keeps every LP here
sparse. A part is named by its strike, or is `CASH`.
"""

from collections.abc import Sequence
from decimal import Context

from combex.market.amounts import ONE
from combex.market.caches import daily_cache
from combex.market.contract import Contract, OptionType
from combex.market.package import Package

CASH = -1.0

Parts = tuple[tuple[float, float], ...]

_CALL = OptionType.CALL
_DIVISION = Context(prec=40)  # Far more digits than a float keeps.


def parts_of(contract: Contract) -> Parts:
    """The contract's payoff as pairs of part and amount. An option's last part is the call at its kink."""
    if type(contract) is Package:
        return _parts_of_legs(contract)
    weight, strike = contract.weights[0][1], float(contract.strike)
    if weight == ONE:
        slope, kink = 1.0, strike
    elif weight > 0:
        # Dividing before rounding gives C(3 X, 0.3) and C(X, 0.1) the same kink.
        slope, kink = float(weight), float(_DIVISION.divide(contract.strike, weight))
    else:
        return (CASH, strike), (0.0, -float(weight))
    return ((kink, slope),) if contract.type is _CALL else ((CASH, strike), (0.0, -slope), (kink, slope))


@daily_cache(maxsize=1 << 12)  # The resting packages of many markets.
def _parts_of_legs(package: Contract) -> Parts:
    amounts: dict[float, float] = {}
    for leg, ratio in package.legs:
        for part, amount in parts_of(leg):
            amounts[part] = amounts.get(part, 0.0) + ratio * amount
    return tuple(each for each in sorted(amounts.items()) if each[1])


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
