"""The certificate of a cover. The LP's amounts are only hints: any that add up give a true bound."""

from collections import defaultdict
from fractions import Fraction

from combex.certificate.format import LEAF, Part
from combex.clearing.arrays import Floats, Ints
from combex.clearing.basket.cover.splits import Basket, Splits
from combex.clearing.basket.model.position import NetPosition, Proven
from combex.clearing.certifying import Kink, Separable, to_blocks, to_kink, worst_of, write_part
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import to_offset
from combex.market.amounts import ZERO
from combex.market.contract import Contract

_DENOMINATOR = 1000  # The LP's amounts are mostly halves, thirds and the like.
_NOISE = 3e-10  # A little under the LP's tolerance.


class CoverProof:
    """A part for each basket with the legs that it is split into, and one for the chains with those legs."""

    def __init__(self, position: NetPosition, splits: Splits, primal: Floats, shave: float) -> None:
        self._position, self._splits, self._primal = position, splits, primal
        self._lot = position.problem.terms.lot
        self._places = {ticker: index for index, ticker in enumerate(position.problem.assets)}
        self._parts: list[Part | None] = []
        self._chains: dict[object, list[tuple[Kink, Fraction]]] = defaultdict(list)
        for contract, lots in position.net.items():
            quantity = lots * Fraction(self._lot)
            if len(contract.weights) == 1:
                self._chains[to_kink(contract).axes].append((to_kink(contract), quantity))
            elif lots > 0:
                self._sell(splits.baskets[contract], contract, quantity)
            else:
                self._buy(splits.baskets[contract], contract, -quantity, Fraction(1 - shave / 2))

    def proven(self, deadline: Deadline) -> Proven | None:
        """None where the legs don't bound the liability, or not by what the terms allow."""
        chains = Separable(self._chains.values()).prove() if self._chains else None
        if self._chains and chains is None:
            return None
        worst, written = (chains[1], [write_part(chains[0])]) if chains else (Fraction(0), [])
        for part in self._parts:
            deadline.left()
            if part is None or (cost := worst_of(part)) is None:
                return None
            worst += cost
            written.append(write_part(part))
        if self._position.problem.free_offset:
            return Proven(self._position, to_offset(worst), tuple(written))
        return Proven(self._position, ZERO, tuple(written)) if worst <= 0 else None

    def _leg(
        self, ticker: str, quantity: Fraction, slope: Fraction, constant: Fraction
    ) -> tuple[Kink, Fraction]:
        """The chains sell it, and the basket's part buys it."""
        kink = Kink((((ticker, 1),),), (slope,), constant)
        self._chains[kink.axes].append((kink, quantity))
        return kink, -quantity

    def _sell(self, basket: Basket, contract: Contract, quantity: Fraction) -> None:
        """`(Σ a·S + c)⁺ ≤ Σ (a·(S - k))⁺ + (c + Σ a·k)⁺`, and so for any mix of strikes k on each asset."""
        kink = to_kink(contract)
        groups, slopes = [[(kink, quantity)]], [quantity * Fraction(slope) for slope in kink.slopes]
        for ticker, weight in contract.weights:
            asset, slope = self._places[ticker], contract.sign * Fraction(weight)
            amounts = self._amounts(basket, basket.sold[asset]) or {0: Fraction(1)}
            scale = quantity / sum(amounts.values(), Fraction(0))
            groups.append(
                [
                    self._leg(ticker, amount * scale, slope, -slope * self._splits.knot(asset, index))
                    for index, amount in amounts.items()
                ]
            )
            slopes.append(-quantity * slope)
        self._parts.append(to_blocks(groups).part([0, LEAF, LEAF], [[0] * len(slopes), slopes]))

    def _buy(self, basket: Basket, contract: Contract, quantity: Fraction, kept: Fraction) -> None:
        """`(p + q)⁺ ≥ p⁺ - (-q)⁺` and `x⁺ ≥ x`, for amounts that come to no more than was bought."""
        kink, assets = to_kink(contract), self._position.problem.assets
        own = {ticker: contract.sign * Fraction(weight) for ticker, weight in contract.weights}
        pairs = {asset: self._amounts(basket, columns) for asset, columns in basket.bought.items()}
        forward = sum(self._amounts(basket, basket.forward).values(), Fraction(0))
        total = forward + sum(amount for amounts in pairs.values() for amount in amounts.values())
        scale = kept * min(Fraction(1), quantity / total) if total else Fraction(0)
        legs = [(kink, -quantity)]
        for long, amounts in pairs.items():
            (short,) = own.keys() - {assets[long]}
            for index, amount in amounts.items():
                level = own[assets[long]] * self._splits.knot(long, index)
                legs.append(self._leg(assets[long], -amount * scale, own[assets[long]], -level))
                legs.append(self._leg(short, amount * scale, -own[short], -level - Fraction(kink.constant)))
        held = [
            self._leg(ticker, -forward * scale * slope, Fraction(1), Fraction(0))
            for ticker, slope in own.items()
            if forward
        ]
        if len(own) == 2:
            proof = Separable([[(each.on(kink.axes), sold) for each, sold in (*legs, *held)]]).prove()
            self._parts.append(proof and proof[0])
        else:
            slopes = [
                *(-forward * scale * Fraction(slope) for slope in kink.slopes),
                *(sold for _, sold in held),
            ]
            self._parts.append(to_blocks([legs, *([leg] for leg in held)]).part([LEAF], [slopes]))

    def _amounts(self, basket: Basket, columns: Ints) -> dict[int, Fraction]:
        """The quantity in each column that has any, as the simple fraction that it most likely stands for."""
        quantities = (self._primal[columns] / basket.norm).tolist()
        noise = _NOISE * sum(quantities)
        return {
            index: _likely(quantity, noise)
            for index, quantity in enumerate(quantities)
            if quantity > abs(noise)
        }


def _likely(quantity: float, noise: float) -> Fraction:
    simple = Fraction(quantity).limit_denominator(_DENOMINATOR)
    return simple if abs(simple - quantity) <= noise else Fraction(quantity)
