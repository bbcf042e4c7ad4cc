"""The most that a position in options on one asset can cost at expiry, in exact arithmetic."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter

from combex.market.amounts import ONE, ZERO, exactly
from combex.market.contract import Contract


def worst_case(sold: Mapping[Contract, Decimal]) -> tuple[Fraction, Fraction] | None:
    """The largest net liability and a price where it falls due, or None if it has no limit.

    `sold` is the net quantity of each contract that the exchange has sold. Liability is linear between
    strikes, so one pass over them is the whole proof.
    """
    with exactly():
        level = slope = ZERO
        kinks: list[tuple[Decimal | Fraction, Decimal, Decimal]] = []
        for contract, quantity in sold.items():
            weight, strike = contract.weights[0][1], contract.strike
            if contract.sign < 0:
                level += quantity * strike
                slope -= quantity * weight
            if weight > 0:
                kink = strike if weight == ONE else Fraction(strike) / Fraction(weight)
                kinks.append((kink, quantity * strike, quantity * weight))
        worst: Decimal | Fraction = level
        where: Decimal | Fraction = ZERO
        for kink, drop, bend in sorted(kinks, key=itemgetter(0)):
            value: Decimal | Fraction
            if isinstance(kink, Decimal):
                value = level + slope * kink
            else:
                value = Fraction(level) + Fraction(slope) * kink
            if value > worst:
                worst, where = value, kink
            level -= drop
            slope += bend
    return None if slope > 0 else (Fraction(worst), Fraction(where))
