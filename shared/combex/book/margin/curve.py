"""Loss at expiry as a function of one underlying's value, in exact arithmetic. Call all under `exactly()`.

Options on one asset, or on multiples of one basket, depend on one number: the underlying's value, scaled so
that its first weight is 1. Their loss is linear between kinks.
"""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

from combex.market.amounts import ONE, PLACES, ZERO, plain
from combex.market.basket import Weights
from combex.market.contract import Contract

Point = Decimal | Fraction
Kink = tuple[Point, Decimal, Decimal]
"""From this point on, the loss's intercept and slope are greater by these amounts."""

_LEFT, _RIGHT = Decimal("-Infinity"), Decimal("Infinity")
_CASH_PLACES = 2 * PLACES  # Those of a price times a quantity, so that rounding and a fill's cash commute.


class Requirement(NamedTuple):
    """The worst loss. If that has no limit, `growth` is its slope, and `amount` the worst at any strike."""

    amount: Decimal = ZERO
    growth: Decimal = ZERO


def kinks_of(sold: Iterable[tuple[Contract, Decimal]], premium: Decimal = ZERO) -> list[Kink]:
    """The loss from paying a premium, and from having sold these quantities."""
    intercept, slope, kinks = premium, ZERO, list[Kink]()
    for contract, quantity in sold:
        weight, signed = contract.weights[0][1], contract.sign * quantity
        paid, rate = -signed * contract.strike, signed * weight
        if contract.sign * weight < 0:  # It pays below its strike.
            intercept, slope, paid, rate = intercept + paid, slope + rate, -paid, -rate
        kinks.append((_ratio(contract.strike, weight), paid, rate))
    return [(_LEFT, intercept, slope), *sorted(kinks, key=itemgetter(0))]


def positive_part(kinks: list[Kink], quantity: Decimal) -> list[Kink]:
    """`quantity` times the loss where there is one, and nothing where there is a gain."""
    pieces: list[Kink] = []
    intercept = slope = ZERO
    for index, (start, more, steeper) in enumerate(kinks, 1):
        intercept, slope = intercept + more, slope + steeper
        end = kinks[index][0] if index < len(kinks) else _RIGHT
        if not slope:
            pieces.append((start, max(intercept, ZERO), ZERO))
            continue
        root = _ratio(-intercept, slope)
        sides = [(ZERO, ZERO), (intercept, slope)]
        below, above = sides if slope > 0 else reversed(sides)
        if start < root:
            pieces.append((start, *below))
        if root < end:
            pieces.append((max(start, root), *above))
    changes: list[Kink] = []
    intercept = slope = ZERO
    for start, level, rate in pieces:
        if level != intercept or rate != slope:
            changes.append((start, quantity * (level - intercept), quantity * (rate - slope)))
            intercept, slope = level, rate
    return changes


class LossCurve:
    """A sum of losses on one underlying and expiry, to which terms can be added and from which taken."""

    def __init__(self, weights: Weights, caps: Mapping[str, Decimal]) -> None:
        self.terms = 0
        self._premiums = ZERO
        self._kinks: dict[Point, tuple[Decimal, Decimal]] = {}
        scale = weights[0][1]
        low, high = value_range(weights, caps)
        self._low, self._high = sorted((_ratio(low, scale), _ratio(high, scale)))

    def add(self, kinks: list[Kink], premium: Decimal, sign: int) -> None:
        """`premium` is what the term may take in cash before expiry."""
        self.terms += sign
        self._premiums += sign * premium
        for point, more, steeper in kinks:
            intercept, slope = self._kinks.pop(point, (ZERO, ZERO))
            intercept, slope = intercept + sign * more, slope + sign * steeper
            if intercept or slope:
                self._kinks[point] = intercept, slope

    def worst(self) -> Requirement:
        """Never less than the premiums, since they are paid before any payoff comes in."""
        low, high = self._low, self._high
        kinks = sorted(self._kinks.items(), key=itemgetter(0))
        intercept = sum((more for point, (more, _) in kinks if point <= low), ZERO)
        slope = sum((steeper for point, (_, steeper) in kinks if point <= low), ZERO)
        amount, growth = _at_end(intercept, slope, low)
        for point, (more, steeper) in kinks:
            if low < point < high:
                if steeper < 0:  # Only where the slope falls can the loss peak.
                    amount = max(amount, _at(intercept, slope, point))
                intercept, slope = intercept + more, slope + steeper
        last = _at_end(intercept, slope, high)
        return Requirement(_round_up(max(amount, last.amount, self._premiums)), growth + last.growth)


def value_range(weights: Weights, caps: Mapping[str, Decimal]) -> tuple[Decimal, Decimal]:
    """The least and most that a basket can be worth, with each price from zero to its cap."""
    low = high = ZERO
    for ticker, weight in weights:
        if weight > 0:
            high += weight * caps.get(ticker, _RIGHT)
        else:
            low += weight * caps.get(ticker, _RIGHT)
    return low, high


def _at_end(intercept: Decimal, slope: Decimal, end: Point) -> Requirement:
    if not slope:
        return Requirement(intercept)
    if _LEFT < end < _RIGHT:
        return Requirement(_at(intercept, slope, end))
    return Requirement(growth=max(slope if end > 0 else -slope, ZERO))


def _at(intercept: Decimal, slope: Decimal, point: Point) -> Decimal:
    if isinstance(point, Decimal):
        return intercept + slope * point
    return _round_up(Fraction(intercept) + Fraction(slope) * point)


def _round_up(amount: Point) -> Decimal:
    """Equal amounts also come out with the same digits."""
    return Decimal(plain(Decimal(math.ceil(amount * 10**_CASH_PLACES)).scaleb(-_CASH_PLACES)))


def _ratio(amount: Decimal, divisor: Decimal) -> Point:
    if abs(divisor) == ONE or amount.is_infinite():
        return amount if divisor > 0 else -amount
    return Fraction(amount) / Fraction(divisor)
