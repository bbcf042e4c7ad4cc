"""The proof that net sales never cost more than an offset. `accept` adds the rules for fills and cash.

A block's liability is convex between the kinks of the legs that it has bought, and scales with the prices
and the constant together. So on a region it is under a linear function if it is so on the region's rays:
where those kinks, the cuts and the axes meet. If, in each region, those functions' slopes add up to at most 0
on every asset, the part costs at most the sum of their constants.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from combex.certificate.format import LEAF, MAX_BYTES, Block, Certificate, Part
from combex.certificate.integers import (
    LONG_WORK,
    MAX_WORK,
    Arithmetic,
    Invalid,
    Matrix,
    TooLarge,
    largest,
    length,
    matrix,
)
from combex.market.amounts import PLACES, exactly
from combex.market.contract import Contract

Payoff = tuple[tuple[tuple[str, int], ...], int]
"""Weights by ticker, and a constant, with no common factor. It pays their sum, if that is above 0."""

_CHUNK = 1 << 20  # Entries of one matrix: memory stays small, and numpy's overhead does too.
_decode = msgspec.json.Decoder(Certificate).decode


class Guarantee(NamedTuple):
    """Whoever has sold `position` owes at most `worst` at expiry, whatever the prices."""

    position: dict[Payoff, Fraction]
    worst: Fraction

    def require(self, sold: Mapping[Contract, Decimal], offset: Decimal) -> None:
        """Raise `Invalid` unless this is about these net sales, and keeps them within the offset."""
        if len({contract.expiry for contract in sold}) > 1:
            raise Invalid("the fills span more than one expiry")
        if self.position != _add_up(map(_in_ticks, sold, sold.values()), Arithmetic()):
            raise Invalid("its parts do not add up to the fills")
        if self.worst > offset:
            raise Invalid("it allows a cost above the offset")


def verify(text: bytes | msgspec.Raw, work: int = MAX_WORK) -> Guarantee:
    """What a certificate proves. Raises `Invalid` if nothing, and `TooLarge` rather than exceed `work`."""
    if len(text) > MAX_BYTES:
        raise TooLarge(f"it has more than {MAX_BYTES} bytes")
    arithmetic = Arithmetic(work)
    arithmetic.spend(10 * len(text))  # About what reading a byte costs.
    parts, worst = _read(bytes(text)), Fraction(0)
    for part in parts:
        leaves = fill_leaves(part, arithmetic)
        bounded, costs = check_leaves(part.blocks, part.tree, leaves, arithmetic)
        if not bounded.all():
            raise Invalid(f"the slopes of leaf {bounded.argmin()} do not bound the liability")
        cost = highest(costs, leaves[:, 0]) / part.denominator
        # A sum of unlike fractions grows longer with each.
        arithmetic.spend(worst.denominator.bit_length() * (2 + cost.denominator.bit_length() // 32))
        worst += cost
    return Guarantee(_add_up(_expand(parts, arithmetic), arithmetic), worst)


def _read(text: bytes) -> list[Part]:
    try:
        parts = _decode(text).parts
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Invalid(f"it can't be read: {str(error)[:200]!r}") from None
    # Readers differ on which of two equal keys counts. Every key has one colon, and nothing else has any.
    inner = sum(2 + sum(map(len, block.axes)) for part in parts for block in part.blocks)
    if text.count(b":") != 1 + 4 * len(parts) + inner:
        raise Invalid("an object has the same key twice")
    length(part.denominator for part in parts)
    return parts


def fill_leaves(part: Part, arithmetic: Arithmetic) -> Matrix:
    """A row for each leaf: its denominator, then the slope that was last given for each axis, or 0."""
    width, pairs = 1 + sum(len(block.axes) for block in part.blocks), [len(row) // 2 for row in part.leaves]
    arithmetic.spend(LONG_WORK * width * len(pairs))  # For the memory.
    if not pairs or not all(len(row) % 2 and row[0] > 0 for row in part.leaves):
        raise Invalid("a part needs leaves, each a denominator above 0 and then pairs")
    numbers = [0, *(row[0] for row in part.leaves), *chain.from_iterable(row[1:] for row in part.leaves)]
    (given,), first = matrix([numbers], len(numbers)), 1 + len(pairs)
    axes, starts = given[first::2], np.repeat(np.arange(len(pairs)) * width + 1, pairs)
    if ((axes < 0) | (axes >= width - 1)).any() or (np.diff(starts + axes) <= 0).any():
        raise Invalid("a leaf's axes must exist, and be in rising order")
    sources = np.zeros((len(pairs), width), np.int32)  # Places in `given`, where later means higher.
    sources[:, 0] = np.arange(1, first)
    sources.put(starts + axes.astype(np.int64), np.arange(first + 1, len(given), 2))
    filled: Matrix = given[np.maximum.accumulate(sources, out=sources)]
    return filled


def check_leaves(
    blocks: list[Block], tree: list[int], leaves: Matrix, arithmetic: Arithmetic
) -> tuple[Matrix, Matrix]:
    """For each leaf: whether its slopes bound the liability, and the most that it then costs.

    A cost is over the leaf's denominator and the part's. That of a leaf with no prices in it is None.
    """
    cuts, first, tables = set(tree), 0, []
    for block in blocks:
        numbers = range(first, first := first + len(block.legs))
        tables.append(
            tabulate(block, {number: leg for leg, number in enumerate(numbers) if number in cuts}, arithmetic)
        )
    count = sum(len(table.rays) for table in tables)
    arithmetic.spend(count * (len(tree) + len(leaves) + 4 * len(cuts)))
    regions = _regions(tree, tables, count)
    if len(regions) != len(leaves):
        raise Invalid(f"a tree has {len(regions)} leaves, and slopes for {len(leaves)}")
    axes = [axis for block in blocks for axis in block.axes]
    tickers = {ticker for axis in axes for ticker in axis}
    arithmetic.spend(50 * len(axes) * len(tickers))
    weights = matrix([[axis.get(ticker, 0) for axis in axes] for ticker in tickers], len(axes))
    bounded, costs = np.zeros(len(leaves), bool), np.empty(len(leaves), object)
    # A few leaves with long numbers must not slow the rest, so they go apart.
    short, size = largest(leaves, 1) < 2**48, 1 + 4 * _CHUNK // (count + len(tickers))
    for group in (np.flatnonzero(short), np.flatnonzero(~short)):
        for chosen in (group[start : start + size] for start in range(0, len(group), size)):
            bits = np.frombuffer(b"".join(regions[leaf] for leaf in chosen.tolist()), np.uint8)
            inside = np.unpackbits(bits.reshape(len(chosen), -1).T, 0, count, "little").view(bool)
            slopes = np.ascontiguousarray(leaves[chosen].T, np.int64 if short[chosen[0]] else object)
            bounded[chosen], costs[chosen] = _bound(tables, weights, slopes, inside, arithmetic)
    return bounded, costs


def highest(costs: Matrix, denominators: Matrix) -> Fraction:
    """The origin is in some leaf, so there is one."""
    most, below = -1, 0  # Minus infinity.
    for cost, denominator in zip(costs.tolist(), denominators.tolist(), strict=True):
        if cost is not None and cost * below > most * denominator:
            most, below = cost, denominator
    return Fraction(most, below)


class RayTable(NamedTuple):
    rays: Matrix
    """Each is a value for every axis and then for the constant, which is 0 in a direction to infinity."""
    liabilities: Matrix
    sides: dict[int, Matrix]
    """For each leg that the tree cuts at, by its number, the leg's sum along each ray."""


def tabulate(block: Block, cuts: Mapping[int, int], arithmetic: Arithmetic) -> RayTable:
    """`cuts` maps the number of each leg that the tree cuts at to its index in this block."""
    legs = matrix(block.legs, len(block.axes) + 2)
    quantities, kinks, walls = legs[:, :1], legs[:, 1:], legs[:, 0] < 0
    walls[list(cuts.values())] = True
    planes = np.vstack([np.eye(kinks.shape[1], dtype=np.int64), kinks[walls]])
    rays = planes[:, ::-1] * (1, -1) if len(block.axes) == 1 else arithmetic.crosses(planes)
    rays = np.abs(rays[(rays > 0).any(axis=1) != (rays < 0).any(axis=1)])
    rays //= np.gcd.reduce(rays, axis=1, keepdims=True)
    size = 1 + _CHUNK // max(len(legs), 1)
    liabilities = [
        arithmetic.times(np.maximum(arithmetic.times(rays[start : start + size], kinks.T), 0), quantities)
        for start in range(0, len(rays), size)
    ]
    arithmetic.spend(LONG_WORK * len(cuts) * len(rays))  # For the memory that `sides` takes.
    sides = arithmetic.times(kinks[list(cuts.values())], rays.T) if cuts else ()
    return RayTable(rays, np.vstack(liabilities), dict(zip(cuts, sides, strict=True)))


def _regions(tree: list[int], tables: list[RayTable], count: int) -> list[bytes]:
    """For each leaf, a bit for every ray of every block, set unless a cut above the leaf rules it out."""
    kept, first = {}, 0
    for table in tables:
        for number, sums in table.sides.items():
            bits = (np.packbits(out, bitorder="little").tobytes() for out in (sums < 0, sums > 0))
            kept[number] = [~(int.from_bytes(each, "little") << first) for each in bits]
        first += len(table.rays)
    regions, waiting = [], [(1 << count) - 1]
    for node in tree:
        if not waiting or (node != LEAF and node not in kept):
            raise Invalid("a tree goes on past its end, or cuts at no leg")
        region = waiting.pop()
        if node == LEAF:
            regions.append(region.to_bytes((count + 7) // 8, "little"))
        else:
            waiting += [region & side for side in kept[node]]
    if waiting:
        raise Invalid("a tree leaves some prices out")
    return regions


def _bound(
    tables: list[RayTable], weights: Matrix, slopes: Matrix, inside: Matrix, arithmetic: Arithmetic
) -> tuple[Matrix, Matrix]:
    """`slopes` and `inside` have a column for each leaf. The first row of `slopes` is the denominator."""
    bounded = (arithmetic.times(weights, slopes[1:]) <= 0).all(axis=0)
    empty, constants, axis, ray = np.zeros_like(bounded), [], 1, 0
    for rays, liabilities, _ in tables:
        if rays.dtype == object:  # Even where `times` finds the numbers short, the division is slow.
            arithmetic.spend(LONG_WORK * len(rays) * slopes.shape[1])
        own = slopes[[0, *range(axis, axis := axis + rays.shape[1] - 1)]]
        within, finite = inside[ray : (ray := ray + len(rays))], rays[:, -1] > 0
        excess = arithmetic.times(np.hstack([liabilities, -rays[:, :-1]]), own)
        bounded &= ~(within[~finite] & (excess[~finite] > 0)).any(axis=0)
        within, needed = within[finite], -(-excess[finite] // rays[finite, -1:])
        empty |= ~within.any(axis=0)
        constants.append(np.where(within, needed, needed.min(keepdims=True)).max(axis=0))
    (costs,) = arithmetic.times(np.ones((1, len(tables)), np.int64), np.vstack(constants))
    return bounded | empty, np.where(empty, np.array(None), costs)


_Leg = tuple[Mapping[str, int], int, Fraction]


def _expand(parts: list[Part], arithmetic: Arithmetic) -> Iterator[_Leg]:
    common = 1  # No sum of quantities has a longer denominator.
    for part in parts:
        common = math.lcm(common, part.denominator)
        for block in part.blocks:
            bits = common.bit_length() + 2 * length(chain(*block.legs, *(a.values() for a in block.axes)))
            terms = 1 + len(block.legs) * (2 + sum(map(len, block.axes)))
            arithmetic.spend(1000 * terms * (1 + (bits // 512) ** 2))
            for quantity, *slopes, constant in block.legs:
                weights: dict[str, int] = defaultdict(int)
                for slope, axis in zip(slopes, block.axes, strict=True):
                    for ticker, weight in axis.items():
                        weights[ticker] += slope * weight
                yield weights, constant, Fraction(quantity, part.denominator)


def _in_ticks(contract: Contract, quantity: Decimal) -> _Leg:
    with exactly():
        weights = {ticker: contract.sign * int(weight.scaleb(PLACES)) for ticker, weight in contract.weights}
        return weights, -contract.sign * int(contract.strike.scaleb(PLACES)), Fraction(quantity) / 10**PLACES


def _add_up(legs: Iterable[_Leg], arithmetic: Arithmetic) -> dict[Payoff, Fraction]:
    position: dict[Payoff, Fraction] = {}
    alike: dict[int, int] = defaultdict(int)  # Integers can be chosen to share a hash, which slows a dict.
    for weights, constant, quantity in legs:
        if factor := math.gcd(constant, *weights.values()):
            terms = tuple(sorted((ticker, weight // factor) for ticker, weight in weights.items() if weight))
            payoff = terms, constant // factor
            before, key = position.get(payoff), hash(payoff)
            arithmetic.spend(100 * len(terms) * alike[key])
            alike[key] += before is None
            position[payoff] = quantity * factor if before is None else before + quantity * factor
    return {payoff: quantity for payoff, quantity in position.items() if quantity}
