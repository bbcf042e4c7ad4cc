"""Decide whether a position is safe, and for what offset."""

from collections import OrderedDict
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.position import NetPosition, ProofResult, Proven
from combex.clearing.basket.proof.exercises import seconds_to_exercise, worst_exercise
from combex.clearing.basket.proof.oracle import Oracle, forecast, suits_floats
from combex.clearing.basket.proof.vertices import WorstCase, count_vertices, worst_case
from combex.clearing.deadline import Deadline
from combex.clearing.phases import phase
from combex.clearing.rounding import to_offset
from combex.market.amounts import ZERO
from combex.market.match import Proof

_LISTED_VERTICES = 5000  # So few are listed in about the time that a tree takes. Empirical.
_LISTED_ASSETS = 6  # The work for one vertex doubles with each asset.
_REMEMBERED = 8  # Enough for the pieces of one match.
_LISTING_SECONDS = 2e-9  # One machine's timing. It only decides what to attempt.
_LEAF_SECONDS = 1e-5  # Likewise.


class Prover:
    """Remembers its last few proofs, since a new order often leaves the best match as it was."""

    def __init__(self) -> None:
        self._proofs: OrderedDict[object, tuple[Decimal, Proof]] = OrderedDict()

    def recall(self, position: NetPosition) -> Proven | None:
        if not position.net:
            return Proven(position, ZERO, Proof.EXACT)
        known = self._proofs.get(_key(position))
        if known is None or (proven := Proven(position, *known)).surplus < 0:
            return None
        return proven

    @phase("proof")
    def prove(
        self, position: NetPosition, solution: Solution, starts: Floats, allowance: float, deadline: Deadline
    ) -> ProofResult:
        """The position is `solution` rounded, and `starts` are scenarios in which it is near its worst."""
        if proven := self.recall(position):
            return ProofResult(proven, starts[:0])
        if _is_listable(position):
            verdict = _exactly(worst_case, position, deadline)
        elif suits_floats(position):
            verdict = Oracle(position, solution, allowance).prove(starts, deadline)
        else:
            verdict = _exactly(worst_exercise, position, deadline)
        if verdict.proven is not None and verdict.proven.position is position:
            self._proofs[_key(position)] = verdict.proven.offset, verdict.proven.proof
            if len(self._proofs) > _REMEMBERED:
                self._proofs.popitem(last=False)
        return verdict


def prove_exactly(position: NetPosition, deadline: Deadline) -> Proven | None:
    """For a few options sold, on any number of assets."""
    if not position.net:
        return Proven(position, ZERO, Proof.EXACT)
    return _exactly(worst_exercise, position, deadline).proven


def overrun(position: NetPosition, offset: float, seconds: float, deadline: Deadline) -> float:
    """About how many times so many seconds a proof would take. It only decides what to attempt."""
    if not position.sold:
        return 0.0
    if _is_listable(position):
        return _LISTING_SECONDS * _vertices(position) * len(position.fills) / seconds
    if not suits_floats(position):
        bought = len(position.fills) - position.sold
        return seconds_to_exercise(len(position.axes) - 1, bought, position.sold) / seconds
    if _LEAF_SECONDS * (1 << min(position.sold, 99)) < seconds:
        return 0.0
    return forecast(position, offset, seconds, deadline) / seconds


def _key(position: NetPosition) -> object:
    return frozenset(position.net.items()), position.problem.terms.lot, position.problem.terms.offset


def _vertices(position: NetPosition) -> int:
    return count_vertices(len(position.axes) - 1, int((position.fills < 0).sum()))


def _is_listable(position: NetPosition) -> bool:
    assets = len(position.axes) - 1
    return assets <= 2 or (assets <= _LISTED_ASSETS and _vertices(position) <= _LISTED_VERTICES)


def _exactly(
    find_worst: Callable[[list[list[int]], list[int], Deadline], WorstCase],
    position: NetPosition,
    deadline: Deadline,
) -> ProofResult:
    problem, axes = position.problem, position.axes.tolist()
    kinks = [[kink.get(axis, 0) for axis in axes] for kink in position.exact_kinks]
    worst = find_worst(kinks, list(position.net.values()), deadline)
    points = position.widen(worst.rays / np.append(problem.scales, 1)[axes])
    if worst.liability is None or (worst.liability > 0 and not problem.free_offset):
        return ProofResult(None, points)
    offset = to_offset(worst.liability * position.exact_unit if problem.free_offset else Fraction(0))
    return ProofResult(Proven(position, offset, Proof.EXACT), points)
