"""What a position in options on one asset can cost at expiry, in exact arithmetic."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter

from combex.market.amounts import ONE, ZERO, exactly
from combex.market.contract import Contract

Exact = Decimal | Fraction


def liabilities(sold: Mapping[Contract, Decimal]) -> tuple[list[tuple[Exact, Exact]], Decimal]:
    """Pairs of price and net liability, at zero and at each kink in turn, and the slope beyond the last.

    `sold` is the net quantity of each contract that the exchange has sold.
    """
    with exactly():
        level = slope = ZERO
        kinks: list[tuple[Exact, Decimal, Decimal]] = []
        for contract, quantity in sold.items():
            weight, strike = contract.weights[0][1], contract.strike
            if contract.sign < 0:
                level += quantity * strike
                slope -= quantity * weight
            if weight > 0:
                kink = strike if weight == ONE else Fraction(strike) / Fraction(weight)
                kinks.append((kink, quantity * strike, quantity * weight))
        points: list[tuple[Exact, Exact]] = [(ZERO, level)]
        for price, drop, bend in sorted(kinks, key=itemgetter(0)):
            if isinstance(price, Decimal):
                points.append((price, level + slope * price))
            else:
                points.append((price, Fraction(level) + Fraction(slope) * price))
            level -= drop
            slope += bend
    return points, slope
