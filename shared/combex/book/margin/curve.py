"""Loss at expiry as a function of one underlying's value, in exact arithmetic. Call all under `exactly()`.

Options on one asset, or on multiples of one basket, depend on one number: the underlying's value, scaled so
that its first weight is 1. Their loss is linear between kinks.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

from combex.market.amounts import ONE, PLACES, ZERO, plain
from combex.market.basket import Weights
from combex.market.contract import Contract, OptionType

Point = Decimal | Fraction
Kink = tuple[Point, Decimal, Decimal]
"""From this point on, the loss's intercept and slope are greater by these amounts."""

_PUT = OptionType.PUT
_LEFT, _RIGHT = Decimal("-Infinity"), Decimal("Infinity")
_CASH_PLACES = 2 * PLACES  # Those of a price times a quantity, so that rounding and a fill's cash commute.


class Requirement(NamedTuple):
    """The worst loss. If that has no limit, `growth` is its slope, and `amount` leaves that rise out."""

    amount: Decimal = ZERO
    growth: Decimal = ZERO


class LossCurve:
    """A sum of losses on one underlying and expiry."""

    def __init__(self) -> None:
        self._intercept = self._slope = ZERO
        """Below every kink."""
        self._kinks: list[Kink] = []
        self._premiums = ZERO

    def write(self, contract: Contract, quantity: Decimal, strike: Decimal) -> None:
        """Add the payoff of so many of a contract, as if it had this strike."""
        weight = contract.weights[0][1]
        if weight == ONE:
            kink: Kink = strike, -quantity * strike, quantity
        else:
            kink = _ratio(strike, weight), -quantity * strike * ONE.copy_sign(weight), quantity * abs(weight)
        self._kinks.append(kink)
        if (contract.type is _PUT) == (weight > 0):  # It pays below its strike.
            self._intercept -= kink[1]
            self._slope -= kink[2]

    def add_order(self, contract: Contract, buys: bool, quantity: Decimal, price: Decimal) -> None:
        """Where it loses, an ask is an option struck at its break-even. A bid stops losing there."""
        strike = contract.strike
        self.write(contract, quantity, strike - price if contract.type is _PUT else strike + price)
        if buys:
            self.write(contract, -quantity, strike)
            self._intercept += (premium := quantity * price)
            self._premiums += premium

    def add_package(self, sold: Iterable[tuple[Contract, int]], quantity: Decimal, premium: Decimal) -> None:
        """`sold` and `premium` are those of one unit."""
        unit = LossCurve()
        for contract, ratio in sold:
            unit.write(contract, Decimal(ratio), contract.strike)
        kinks = [(_LEFT, unit._intercept + premium, unit._slope), *sorted(unit._kinks, key=itemgetter(0))]
        self._kinks += _positive_part(kinks, quantity)
        self._premiums += quantity * max(premium, ZERO)

    def worst(self, weights: Weights, caps: Mapping[str, Decimal]) -> Requirement:
        """Never less than the premiums, since they are paid before any payoff comes in."""
        low, high = sorted(_ratio(end, weights[0][1]) for end in value_range(weights, caps))
        kinks = sorted(self._kinks, key=itemgetter(0))
        start, end = bisect_right(kinks, low, key=itemgetter(0)), bisect_left(kinks, high, key=itemgetter(0))
        intercept = sum((kink[1] for kink in kinks[:start]), self._intercept)
        slope = sum((kink[2] for kink in kinks[:start]), self._slope)
        amount, growth = _at_end(intercept, slope, low)
        for point, more, steeper in kinks[start:end]:
            if steeper < 0 <= slope:  # Only where it has risen, and its slope falls, can the loss peak.
                amount = max(amount, _at(intercept, slope, point))
            intercept += more
            slope += steeper
        last = _at_end(intercept, slope, high)
        return Requirement(_round_up(max(amount, last.amount, self._premiums)), growth + last.growth)


def _positive_part(kinks: list[Kink], quantity: Decimal) -> list[Kink]:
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
