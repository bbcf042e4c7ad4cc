"""The most that an account can lose in one book, whichever of its open orders fill.

On one underlying and expiry, that is the worst over its values of the positions' loss plus each order's loss
at its limit, counted only where it is one. Underlyings and expiries are added up, which is safe.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from combex.book.margin.curve import LossCurve, Requirement, value_range
from combex.book.state.order import OrderState
from combex.market.amounts import ZERO, exactly
from combex.market.basket import Weights
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.market.package import Package

OpenOrder = tuple[Contract, Side, Decimal, Decimal]
"""Its contract, side, open quantity and limit."""

_Axis = tuple[date, str]
_CACHED_BASKETS = 256  # More than a venue trades at a time, and an index's ratios take a millisecond.


class _Held(NamedTuple):
    """All that an account has on one underlying and expiry."""

    weights: Weights
    positions: list[tuple[Contract, Decimal]]
    orders: list[OpenOrder]
    packages: list[tuple[list[tuple[Contract, int]], Decimal, Decimal]]
    """What a unit sells, the quantity, and a unit's premium."""


def open_orders(orders: Mapping[str, OrderState]) -> dict[str, OpenOrder]:
    return {name: (o.contract, o.side, o.leaves_quantity, o.price) for name, o in orders.items()}


class Exposure:
    """`of` depends only on its arguments. It skips each underlying and expiry that is as it was last time."""

    def __init__(self, caps: Mapping[str, Decimal]) -> None:
        self._caps = caps
        self._known: dict[_Axis, tuple[_Held, Requirement]] = {}

    def of(self, positions: Mapping[Contract, Decimal], orders: Mapping[str, OpenOrder]) -> Requirement:
        known, self._known = self._known, {}
        with exactly():
            for axis, held in _group(positions, orders.values()).items():
                is_same = axis in known and known[axis][0] == held
                self._known[axis] = known[axis] if is_same else (held, _worst(held, self._caps))
            parts = [part for _, part in self._known.values()]
            return Requirement(sum((p.amount for p in parts), ZERO), sum((p.growth for p in parts), ZERO))

    def if_filled(
        self,
        positions: Mapping[Contract, Decimal],
        orders: Mapping[str, OpenOrder],
        fills: Iterable[OpenOrder],
    ) -> Requirement:
        """With `fills` traded at their limits. What they pay in premiums is part of the amount."""
        after, paid = dict(positions), ZERO
        with exactly():
            for contract, side, quantity, price in fills:
                paid += side.sign * quantity * price
                for leg, ratio in contract.legs:
                    after[leg] = after.get(leg, ZERO) + side.sign * ratio * quantity
            amount, growth = self.of(after, orders)
            return Requirement(amount + paid, growth)


def most_added(
    orders: Mapping[str, OpenOrder], resting: Mapping[str, OrderState], caps: Mapping[str, Decimal]
) -> Decimal:
    """A quick bound, perhaps infinite, on what orders add to a requirement in place of any of the same id.

    Quantity that was there adds what its limit has moved. New quantity adds all that it pays or writes.
    """
    total, buy = ZERO, Side.BUY
    with exactly():
        for name, (contract, side, quantity, price) in orders.items():
            if old := resting.get(name):
                total += old.leaves_quantity * abs(price - old.price)
            if (more := quantity - old.leaves_quantity if old else quantity) <= 0:
                continue
            if type(contract) is Package:
                legs = ((leg, -side.sign * ratio) for leg, ratio in contract.legs)
                written = (sold * _most_paid(leg, caps) for leg, sold in legs if sold > 0)
                total += more * sum(written, max(side.sign * price, ZERO))
            else:
                total += more * (price if side is buy else _most_paid(contract, caps))
    return total


def _most_paid(contract: Contract, caps: Mapping[str, Decimal]) -> Decimal:
    """At least what it pays at any prices up to the caps."""
    low, high = value_range(contract.weights, caps)
    return contract.strike - low if contract.type is OptionType.PUT else high


def _group(positions: Mapping[Contract, Decimal], orders: Iterable[OpenOrder]) -> dict[_Axis, _Held]:
    """A package on several underlyings is an order on each. Its premium goes with a leg that earns it."""
    groups: dict[_Axis, _Held] = {}

    def group_of(contract: Contract) -> _Held:
        weights = contract.weights
        axis = contract.expiry, weights[0][0] if len(weights) == 1 else _direction(weights)
        return groups.get(axis) or groups.setdefault(axis, _Held(weights, [], [], []))

    for position in positions.items():
        group_of(position[0]).positions.append(position)
    for order in orders:
        contract, side, quantity, price = order
        if type(contract) is not Package:
            group_of(contract).orders.append(order)
            continue
        premium, parts = side.sign * price, dict[int, list[tuple[Contract, int]]]()
        for leg, ratio in contract.legs:
            parts.setdefault(id(group_of(leg)), []).append((leg, -side.sign * ratio))
        for sold in sorted(parts.values(), key=lambda legs: all(ratio * premium > 0 for _, ratio in legs)):
            group_of(sold[0][0]).packages.append((sold, quantity, premium))
            premium = ZERO
    return groups


def _worst(held: _Held, caps: Mapping[str, Decimal]) -> Requirement:
    curve, buy = LossCurve(), Side.BUY
    for contract, quantity in held.positions:
        curve.write(contract, -quantity, contract.strike)
    for contract, side, quantity, price in held.orders:
        curve.add_order(contract, side is buy, quantity, price)
    for package in held.packages:
        curve.add_package(*package)
    return curve.worst(held.weights, caps)


@lru_cache(maxsize=_CACHED_BASKETS)
def _direction(weights: Weights) -> str:
    """The same for all baskets that are multiples of one another, negative ones too."""
    scale = Fraction(weights[0][1])
    return " ".join(f"{ticker} {Fraction(weight) / scale}" for ticker, weight in weights)
