"""From a plan to fills in whole lots, and the certificate that its cells and ratios make."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from combex.certificate.format import LEAF, Part
from combex.certificate.integers import TooLarge
from combex.clearing.arrays import Floats
from combex.clearing.basket.hedge.baskets import BasketChain
from combex.clearing.basket.hedge.master import HedgeMaster
from combex.clearing.certifying import Exact, Kink, Legs, to_blocks, to_kink, worst_of
from combex.clearing.columns import Column, Filled, allocate
from combex.clearing.pricing import surplus_of
from combex.clearing.rounding import snap, to_lots, to_offset
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.terms import OffsetRule


class Hedged(NamedTuple):
    """Fills that never cost more than `offset`. They may not pay, and may have no uniform prices."""

    filled: Filled
    offset: Decimal
    debt: Decimal
    surplus: Decimal
    part: Part | None
    """None where every contract nets to 0."""


def round_plan(master: HedgeMaster, point: Floats) -> Hedged | None:
    """None where rounding leaves a loss that the terms do not allow."""
    stock, lot = master.stock, master.stock.terms.lot
    basket_lots = [
        [
            to_lots(c.side, fill / master.lot, c.lots)
            for c, fill in zip(chain.columns, point[at].tolist(), strict=True)
        ]
        for chain, at in zip(stock.baskets, master.fills, strict=True)
    ]
    ratios = _exact_ratios(master, point, basket_lots)
    slopes = stock.weights.T @ np.array(ratios, float).T
    taken = [
        (column, count)
        for chain, lots in zip(stock.baskets, basket_lots, strict=True)
        for column, count in zip(chain.columns, lots, strict=True)
        if count
    ]
    groups = [
        _basket_legs(chain, _net(list(zip(chain.columns, lots, strict=True)), lot), places)
        for chain, lots, places in zip(stock.baskets, basket_lots, master.splits, strict=True)
    ]
    leaves = [
        [
            ratio * Fraction(slope)
            for ratio, legs in zip(cell, groups, strict=True)
            for slope in legs[0][0].slopes
        ]
        for cell in ratios
    ]
    tree = _tree(groups, master.splits)
    weights = [(dict(chain.basket), chain.largest) for chain in stock.baskets]
    for ticker, chain, own, shifts in zip(
        stock.tickers, stock.assets, slopes, point[master.shifts], strict=True
    ):
        bought = [(chain.columns[index], count) for index, count in chain.cover(own, shifts).lots.items()]
        taken += bought
        if net := _net(bought, lot):
            groups.append([(to_kink(contract), quantity) for contract, quantity in net.items()])
            shares = [Fraction(basket.get(ticker, 0), largest) for basket, largest in weights]
            for leaf, cell in zip(leaves, ratios, strict=True):
                passed = (ratio * share for ratio, share in zip(cell, shares, strict=True) if share)
                leaf.append(-sum(passed, Fraction(0)))
    part, worst = None, Fraction(0)
    if any(quantity for legs in groups for _, quantity in legs):
        part = to_blocks(groups).part(tree, leaves)
        try:
            proven = worst_of(part)
        except TooLarge:
            return None
        if proven is None or (proven > 0 and stock.terms.offset is OffsetRule.ZERO):
            return None
        worst = proven
    offset = to_offset(worst) if stock.terms.offset is OffsetRule.FREE else ZERO
    with exactly():
        debt = offset * stock.discount
    filled = _allocate(master, taken)
    return Hedged(filled, offset, debt, surplus_of(filled, debt), part)


def hand_to(queue: Sequence[Column], hedged: Hedged, lot: Decimal) -> Hedged:
    """The same match, with what it fills on one side of one contract shared among these orders instead."""
    series = queue[0].contract, queue[0].side
    others = [each for each in hedged.filled if (each[0].contract, each[0].side) != series]
    with exactly():
        lots = int((sum(q for _, q in hedged.filled) - sum(q for _, q in others)) // lot)
    filled = [*allocate(queue, [lots, *[0] * (len(queue) - 1)], lot), *others]
    return hedged._replace(filled=filled, surplus=surplus_of(filled, hedged.debt))


def _exact_ratios(
    master: HedgeMaster, point: Floats, basket_lots: Sequence[Sequence[int]]
) -> list[list[Fraction]]:
    """By cell and basket. In a range with no end, a ratio must cover the liability's slope exactly."""
    lot = Fraction(master.stock.terms.lot)
    ratios = [[_exact(ratio, lot) for ratio in cell] for cell in point[master.ratios].tolist()]
    for index, (chain, lots) in enumerate(zip(master.stock.baskets, basket_lots, strict=True)):
        rising = falling = Fraction(0)
        for column, payoff, count in zip(chain.columns, chain.payoffs, lots, strict=True):
            if count:
                rising += column.side.sign * count * lot * max(payoff.slope, Fraction(0))
                falling += column.side.sign * count * lot * min(payoff.slope, Fraction(0))
        for cell, own in zip(master.cells, ratios, strict=True):
            if cell[index] == len(master.splits[index]):
                own[index] = max(own[index], rising)
            if cell[index] == 0 and chain.signed:
                own[index] = min(own[index], falling)
    return ratios


def _exact(ratio: float, lot: Fraction) -> Fraction:
    """Twelve digits leave out the solver's noise, and move an offset by far under a lot's worth."""
    whole = snap(ratio / lot) if abs(ratio - round(ratio / lot) * lot) < 1e-9 else None
    return Fraction(f"{ratio:.12g}") if whole is None else whole * lot


def _net(taken: Sequence[tuple[Column, int]], lot: Decimal) -> dict[Contract, Decimal]:
    lots: dict[Contract, int] = {}
    for column, count in taken:
        lots[column.contract] = lots.get(column.contract, 0) + column.side.sign * count
    with exactly():
        return {contract: count * lot for contract, count in lots.items() if count}


def _basket_legs(chain: BasketChain, net: Mapping[Contract, Decimal], places: Sequence[int]) -> Legs:
    """The level itself, then a leg to cut at for each place, all of quantity 0, then the position."""
    example = to_kink(chain.columns[0].contract)
    level = tuple(Fraction(slope) / chain.payoffs[0].slope for slope in example.slopes)
    knots = (0, *(chain.exact_knots[place] for place in places))
    legs: list[tuple[Kink, Exact]] = [(Kink(example.axes, level, -knot), 0) for knot in knots]
    return [*legs, *((to_kink(contract), quantity) for contract, quantity in net.items())]


def _tree(groups: Sequence[Legs], splits: Sequence[Sequence[int]]) -> list[int]:
    """Its leaves come in the order of the master's cells."""
    tree, first = [LEAF], sum(map(len, groups))
    for legs, places in zip(reversed(groups), reversed(splits), strict=True):
        first -= len(legs)
        tree = [node for cut in range(len(places)) for node in (first + 1 + cut, *tree)] + tree
    return tree


def _allocate(master: HedgeMaster, taken: Sequence[tuple[Column, int]]) -> Filled:
    """Every level of a contract that trades takes part, so that none is passed over but for an allowance."""
    stock, counts = master.stock, {id(column): count for column, count in taken}
    traded = {column.contract.id for column, _ in taken}
    books = [chain.columns for chain in stock.baskets]
    books += [chain.book for chain in stock.assets if not chain.is_limited]
    columns = [column for book in books for column in book if column.contract.id in traded]
    filled = allocate(columns, [counts.pop(id(column), 0) for column in columns], stock.terms.lot)
    limited = [(column, count) for column, count in taken if id(column) in counts]
    return filled + [
        each for column, count in limited for each in allocate([column], [count], stock.terms.lot)
    ]
