"""Matrices of integers that never overflow, under a limit on work."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
"""Of 64-bit integers where those surely suffice, and otherwise of Python's own."""

MAX_WORK = 2_000_000_000
"""Products of 64-bit integers, or what takes as long: several seconds. It also bounds memory."""
MAX_BITS = 2048  # Of a number in a certificate. A match of the largest amounts needs a few hundred.
MAX_PLANES = 2000  # Of a block on two axes. Their crosses fill about 300 MB.
_SAFE = 2**62
LONG_WORK = 40  # A product of Python's integers costs about so many of the machine's, for each 128 bits.
_CALL_WORK = 10_000  # What numpy takes to start on a few matrices.


class Invalid(Exception):
    """A certificate does not prove what it must. The message says why."""


class TooLarge(Invalid):
    """Checking a certificate would take more than is allowed."""


def matrix(rows: list[list[int]], width: int) -> Matrix:
    if any(len(row) != width for row in rows):
        raise Invalid(f"a row does not have {width} numbers")
    try:
        small = np.array(rows, np.int64).reshape(len(rows), width)
        if small.min(initial=0) > -_SAFE:
            return small
    except OverflowError:
        pass
    length(chain.from_iterable(rows))
    return np.array(rows, object)


def length(numbers: Iterable[int]) -> int:
    """The bits of the longest, which must be within the limit."""
    bits = max(map(int.bit_length, numbers), default=0)
    if bits > MAX_BITS:
        raise TooLarge(f"a number has more than {MAX_BITS} bits")
    return bits


def largest(numbers: Matrix, axis: int) -> Matrix:
    """The largest sizes along an axis, and at least 1. `abs` would copy a long number wherever it stands."""
    sizes: Matrix = np.maximum(numbers.max(axis, initial=1), -numbers.min(axis, initial=0))
    return sizes


class Arithmetic:
    def __init__(self, work: int = MAX_WORK) -> None:
        self.left = work

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLarge("it would take too long to check")

    def times(self, left: Matrix, right: Matrix) -> Matrix:
        """The matrix product. If it has 64-bit entries, the sum or difference of any two has too."""
        sizes = largest(left, 0).tolist(), largest(right, 1).tolist()
        kind = self.kind(sum(a * b for a, b in zip(*sizes, strict=True)), left.size * right.shape[1])
        product: Matrix = left.astype(kind, copy=False) @ right.astype(kind, copy=False)
        return product

    def crosses(self, rows: Matrix) -> Matrix:
        """The cross product of every two rows of three numbers."""
        if len(rows) > MAX_PLANES:
            raise TooLarge(f"a block has more than {MAX_PLANES} planes")
        kind = self.kind(2 * int(np.abs(rows).max()) ** 2, LONG_WORK * len(rows) ** 2)
        first, second = np.triu_indices(len(rows), 1)
        planes: Matrix = rows.astype(kind)
        ahead, behind = planes[:, [1, 2, 0]], planes[:, [2, 0, 1]]
        products: Matrix = ahead[first] * behind[second] - behind[first] * ahead[second]
        return products

    def kind(self, reach: int, products: int) -> type:
        """The type that holds numbers up to `reach`, once so many products of it are paid for."""
        cost = 1 if reach < _SAFE else LONG_WORK * (1 + reach.bit_length() // 128) ** 2
        self.spend(_CALL_WORK + cost * products)
        return np.int64 if reach < _SAFE else object
