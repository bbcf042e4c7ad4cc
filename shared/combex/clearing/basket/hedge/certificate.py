"""Check a cover in exact fractions. The LP's amounts are only hints: any that add up give a true bound."""

from collections import defaultdict
from fractions import Fraction

from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.hedge.splits import Basket, Splits
from combex.clearing.basket.model.position import NetPosition, Proven
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import to_offset
from combex.market.amounts import PLACES, ZERO
from combex.market.match import Proof

Kink = dict[int, Fraction]
_HedgeLeg = tuple[Fraction, Fraction, Fraction]
"""Lots sold, slope and constant: it costs `lots * max(slope * S + constant, 0)`."""

_DENOMINATOR = 1000  # Amounts are mostly ratios of small weights. A wrong guess only costs surplus.
_NOISE = 3e-10  # Within the LP's tolerance.


class Certificate:
    """A bound on a position's liability: a constant, plus legs on one asset each."""

    def __init__(self, position: NetPosition, splits: Splits, primal: Floats, shave: float) -> None:
        self._position, self._splits, self._primal = position, splits, primal
        self._lot = position.problem.terms.lot
        self._constant = Fraction(0)
        self._legs: dict[int, list[_HedgeLeg]] = defaultdict(list)
        for (contract, lots), ticks in zip(position.net.items(), position.exact_kinks, strict=True):
            kink = {axis: Fraction(value, 10**PLACES) for axis, value in ticks.items()}
            constant = kink.pop(len(position.problem.assets))
            if len(kink) == 1:
                ((asset, slope),) = kink.items()
                self._legs[asset].append((Fraction(lots), slope, constant))
            elif lots > 0:
                self._sell(splits.baskets[contract], kink, constant, lots)
            else:
                self._buy(splits.baskets[contract], kink, constant, -lots, Fraction(1 - shave / 2))

    def proven(self, deadline: Deadline) -> Proven | None:
        """None where the legs don't bound the liability, or not by what the terms allow."""
        worst = self._constant
        for legs in self._legs.values():
            deadline.left()
            if (liability := _worst_of(legs)) is None:
                return None
            worst += liability
        if self._position.problem.free_offset:
            return Proven(self._position, to_offset(worst * Fraction(self._lot)), Proof.COVER)
        return Proven(self._position, ZERO, Proof.COVER) if worst <= 0 else None

    def _sell(self, basket: Basket, kink: Kink, constant: Fraction, lots: int) -> None:
        """`(Σ a·S + c)⁺ ≤ Σ (a·(S - k))⁺ + (c + Σ a·k)⁺`, and so for any mix of strikes k on each asset."""
        left_over = lots * constant
        for asset, slope in kink.items():
            amounts = self._amounts(basket, basket.sold[asset]) or {0: Fraction(1)}
            scale = lots / sum(amounts.values(), Fraction(0))
            for index, amount in amounts.items():
                level = slope * self._splits.knot(asset, index)
                self._legs[asset].append((amount * scale, slope, -level))
                left_over += amount * scale * level
        self._constant += max(left_over, Fraction(0))

    def _buy(self, basket: Basket, kink: Kink, constant: Fraction, lots: int, kept: Fraction) -> None:
        """`(p + q)⁺ ≥ p⁺ - (-q)⁺` and `x⁺ ≥ x`, for amounts that come to no more than was bought."""
        pairs = {asset: self._amounts(basket, columns) for asset, columns in basket.bought.items()}
        forward = sum(self._amounts(basket, basket.forward).values(), Fraction(0))
        total = forward + sum(amount for amounts in pairs.values() for amount in amounts.values())
        scale = kept * min(Fraction(1), lots / total) if total else Fraction(0)
        for long, amounts in pairs.items():
            (short,) = kink.keys() - {long}
            for index, amount in amounts.items():
                level = kink[long] * self._splits.knot(long, index)
                self._legs[long].append((-amount * scale, kink[long], -level))
                self._legs[short].append((amount * scale, -kink[short], -level - constant))
        if forward:
            self._constant -= forward * scale * constant
            for asset, slope in kink.items():
                self._legs[asset].append((-forward * scale * slope, Fraction(1), Fraction(0)))

    def _amounts(self, basket: Basket, columns: Ints) -> dict[int, Fraction]:
        """The lots in each column that has any, as the simple fractions that they most likely stand for."""
        quantities = (self._primal[columns] / basket.norm).tolist()
        noise = _NOISE * sum(quantities)
        found = {
            index: _likely(quantity, noise)
            for index, quantity in enumerate(quantities)
            if quantity > abs(noise)
        }
        return {index: quantity / Fraction(self._lot) for index, quantity in found.items()}


def _worst_of(legs: list[_HedgeLeg]) -> Fraction | None:
    """The most that legs on one asset can cost, in one pass over their strikes. None if there is no limit."""
    value = slope = price = Fraction(0)
    bends = []
    for lots, rise, constant in legs:
        if constant > 0 or (constant == 0 and rise > 0):
            value, slope = value + lots * constant, slope + lots * rise
        if rise * constant < 0:
            bends.append((-constant / rise, lots * abs(rise)))
    worst = value
    for strike, bend in sorted(bends):
        value, slope, price = value + slope * (strike - price), slope + bend, strike
        worst = max(worst, value)
    return None if slope > 0 else worst


def _likely(quantity: float, noise: float) -> Fraction:
    simple = Fraction(quantity).limit_denominator(_DENOMINATOR)
    return simple if abs(simple - quantity) <= noise else Fraction(quantity)
