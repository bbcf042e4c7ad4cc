"""The most that an account can lose in one book, whichever of its open orders fill.

On one underlying and expiry, that is the worst over its values of the positions' loss plus each order's loss
at its limit, counted only where it is one. Underlyings and expiries are added up, which is safe.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from combex.book.margin.curve import Kink, LossCurve, Requirement, kinks_of, positive_part, value_range
from combex.book.state.order import OrderState
from combex.market.amounts import ONE, ZERO, exactly
from combex.market.basket import Weights
from combex.market.contract import Contract
from combex.market.order import Side

OpenOrder = tuple[Contract, Side, Decimal, Decimal]
"""Its contract, side, open quantity and limit."""

_Axis = tuple[date, str]


class _Term(NamedTuple):
    axis: _Axis
    weights: Weights
    kinks: list[Kink]
    premium: Decimal = ZERO


def open_orders(orders: Mapping[str, OrderState]) -> dict[str, OpenOrder]:
    return {name: (o.contract, o.side, o.leaves_quantity, o.price) for name, o in orders.items()}


class Exposure:
    """`of` depends only on its arguments. It is quickest when they are much as they were last time."""

    def __init__(self, caps: Mapping[str, Decimal]) -> None:
        self._caps = caps
        self._orders: dict[str, tuple[OpenOrder, list[_Term]]] = {}
        self._positions: dict[Contract, tuple[Decimal, list[_Term]]] = {}
        self._curves: dict[_Axis, LossCurve] = {}
        self._worst: dict[_Axis, Requirement] = {}

    def of(self, positions: Mapping[Contract, Decimal], orders: Mapping[str, OpenOrder]) -> Requirement:
        with exactly():
            for contract in [c for c, (held, _) in self._positions.items() if positions.get(c) != held]:
                self._count(self._positions.pop(contract)[1], -1)
            for contract in positions.keys() - self._positions.keys():
                terms = [
                    _Term(_axis(contract), contract.weights, kinks_of([(contract, -positions[contract])]))
                ]
                self._positions[contract] = positions[contract], self._count(terms, 1)
            for name in [name for name, (order, _) in self._orders.items() if orders.get(name) != order]:
                self._count(self._orders.pop(name)[1], -1)
            for name in orders.keys() - self._orders.keys():
                self._orders[name] = orders[name], self._count(_terms_of(*orders[name]), 1)
            for axis in self._curves.keys() - self._worst.keys():
                self._worst[axis] = self._curves[axis].worst()
            parts = self._worst.values()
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

    def _count(self, terms: list[_Term], sign: int) -> list[_Term]:
        for axis, weights, kinks, premium in terms:
            if (curve := self._curves.get(axis)) is None:
                curve = self._curves[axis] = LossCurve(weights, self._caps)
            curve.add(kinks, premium, sign)
            self._worst.pop(axis, None)
            if not curve.terms:
                del self._curves[axis]
        return terms


def most_added(orders: Iterable[OpenOrder], caps: Mapping[str, Decimal]) -> Decimal:
    """A quick bound, perhaps infinite, on what orders add to a requirement: all that they pay or write."""
    total = ZERO
    with exactly():
        for contract, side, quantity, price in orders:
            sign = side.sign
            total += quantity * max(sign * price, ZERO)
            for leg, ratio in contract.legs:
                if sign * ratio < 0:
                    low, high = value_range(leg.weights, caps)
                    payoff = high - leg.strike if leg.sign > 0 else leg.strike - low
                    total += abs(ratio) * quantity * max(payoff, ZERO)
    return total


def _terms_of(contract: Contract, side: Side, quantity: Decimal, price: Decimal) -> list[_Term]:
    """A package on several underlyings is an order on each. Its premium goes with a leg that earns it."""
    premium = side.sign * price
    sold: dict[_Axis, list[tuple[Contract, Decimal]]] = {}
    for leg, ratio in contract.legs:
        sold.setdefault(_axis(leg), []).append((leg, -side.sign * ratio * ONE))
    terms = []
    for axis, legs in sorted(sold.items(), key=lambda each: all(q * premium > 0 for _, q in each[1])):
        kinks = positive_part(kinks_of(legs, premium), quantity)
        terms.append(_Term(axis, legs[0][0].weights, kinks, quantity * max(premium, ZERO)))
        premium = ZERO
    return terms


def _axis(contract: Contract) -> _Axis:
    """The same for all baskets that are multiples of one another, negative ones too."""
    (first, scale), *others = contract.weights
    ratios = (f" {ticker} {Fraction(weight) / Fraction(scale)}" for ticker, weight in others)
    return contract.expiry, first + "".join(ratios)
