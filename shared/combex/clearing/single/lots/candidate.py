"""From whole lots to a match that is safe, pays, and can be priced."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from combex.clearing.columns import Column, Filled, allocate
from combex.clearing.pricing import can_price, surplus_of
from combex.clearing.rounding import to_offset
from combex.market.amounts import ZERO, exactly
from combex.market.check import net_sales
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.terms import OffsetRule, Terms
from combex.market.worst_case import liabilities

REACH_LOTS = 100_000
"""Lots are fine where a fill has this many: rounding then changes it by a hundred-thousandth at most."""


class Candidate(Struct):
    """Fills that never cost more than `offset`. They may not pay, and may have no uniform prices."""

    filled: Filled
    offset: Decimal
    debt: Decimal
    """The discounted offset."""
    surplus: Decimal
    priceable: bool

    @property
    def merit(self) -> tuple[Decimal, Decimal]:
        with exactly():
            return self.surplus, sum((quantity for _, quantity in self.filled), ZERO)


NO_TRADE = Candidate([], ZERO, ZERO, ZERO, priceable=True)


def better(best: Candidate, other: Candidate) -> Candidate:
    return other if other.priceable and other.merit > best.merit else best


def make_safe(columns: Sequence[Column], lots: Sequence[int], terms: Terms, discount: Decimal) -> Candidate:
    """Work out the exact worst case, first covering whatever a solver's noise left uncovered."""
    lots = list(lots)
    while True:
        filled = allocate(columns, lots, terms.lot)
        points, slope = liabilities(net_sales(filled))
        price, worst = max(points, key=lambda point: point[1])
        if slope > 0:
            _cover(columns, lots, None, Fraction(slope) / Fraction(terms.lot))
        elif terms.offset is OffsetRule.ZERO and worst > 0:
            _cover(columns, lots, Fraction(price), Fraction(worst) / Fraction(terms.lot))
        else:
            break
    offset = to_offset(Fraction(worst)) if terms.offset is OffsetRule.FREE else ZERO
    with exactly():
        debt = discount * offset
    priceable = can_price(filled, debt, terms.exchange_share)
    return Candidate(filled, offset, debt, surplus_of(filled, debt), priceable)


def _cover(columns: Sequence[Column], lots: list[int], price: Fraction | None, excess: Fraction) -> None:
    """Sell less, or buy more, of the one contract that removes the excess at `price` most cheaply."""
    moves = []
    for index, column in enumerate(columns):
        room = lots[index] if column.side is Side.BUY else column.lots - lots[index]
        if room and (payoff := _payoff(column.contract, price)) > 0:
            count = min(room, math.ceil(excess / payoff))
            moves.append((count * Fraction(column.price) / min(excess, count * payoff), index, count))
    _, index, count = min(moves)
    lots[index] -= columns[index].side.sign * count


def _payoff(contract: Contract, price: Fraction | None) -> Fraction:
    """What the contract would pay if it had to be exercised; with no price, its slope far out."""
    weight = Fraction(contract.weights[0][1])
    return contract.sign * (weight if price is None else weight * price - Fraction(contract.strike))
