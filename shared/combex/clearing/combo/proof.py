"""Decide whether a position is safe, and for what offset."""

from collections import Counter, OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

import numpy as np

from combex.clearing.combo import branching, milp
from combex.clearing.combo.arrays import Floats
from combex.clearing.combo.clock import Clock
from combex.clearing.combo.master import Solution
from combex.clearing.combo.position import Position
from combex.clearing.combo.problem import Duals
from combex.clearing.combo.relaxation import relax
from combex.clearing.combo.search import climb
from combex.clearing.combo.vertices import count_vertices, worst_case
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import to_offset, to_price
from combex.market.amounts import ZERO, exactly, to_tick
from combex.market.match import Proof

_LISTED_VERTICES = 5000
_LISTED_ASSETS = 6
_MARGIN_REACH = 10
_REMEMBERED = 8
_LISTING_SECONDS = 2e-9
_LEAF_SECONDS = 2e-5
_SCIP_SECONDS = 0.05
_DOWN = Context(prec=40, rounding=ROUND_FLOOR)


@dataclass(frozen=True)
class Proven:
    """A position whose liability never exceeds `offset`."""

    position: Position
    offset: Decimal
    proof: Proof

    @property
    def debt(self) -> Decimal:
        with exactly():
            return self.offset * self.position.problem.exact_discount

    @property
    def surplus(self) -> Decimal:
        with exactly():
            return self.position.cash - self.debt

    def __add__(self, other: "Proven") -> "Proven":
        """The worst case of a sum is at most the sum of the worst cases."""
        position = Position(self.position.problem, Counter(self.position.lots) + Counter(other.position.lots))
        proof = Proof.MILP if Proof.MILP in (self.proof, other.proof) else Proof.COVER
        with exactly():
            return Proven(position, self.offset + other.offset, proof)


@dataclass(frozen=True)
class Verdict:
    proven: Proven | None
    points: Floats
    """Where the position does worst, as far as the proof saw."""


class Prover:
    """Remembers its last few proofs, since a new order often leaves the best match as it was."""

    def __init__(self) -> None:
        self._proofs: OrderedDict[object, tuple[Decimal, Proof]] = OrderedDict()

    def prove(self, position: Position, solution: Solution, starts: Floats, clock: Clock) -> Verdict:
        """The position is `solution` rounded, and `starts` are scenarios in which it is near its worst."""
        terms = position.problem.terms
        key = (frozenset(position.net.items()), terms.lot, terms.offset)
        known = self._proofs.get(key) if position.net else (ZERO, Proof.EXACT)
        if known is not None and (proven := Proven(position, *known)).surplus >= 0:
            return Verdict(proven, starts[:0])
        verdict = (
            _by_listing(position, clock)
            if _is_listable(position)
            else _by_milp(position, solution, starts, clock)
        )
        if verdict.proven is not None:
            self._proofs[key] = verdict.proven.offset, verdict.proven.proof
            if len(self._proofs) > _REMEMBERED:
                self._proofs.popitem(last=False)
        return verdict


def seconds_to_prove(position: Position, offset: float, clock: Clock) -> float:
    """A rough forecast, good to a factor of a few. It only decides what to attempt."""
    sold = int((position.fills > 0).sum())
    if _is_listable(position):
        return _LISTING_SECONDS * _vertices(position) * len(position.fills)
    if 2.0 ** min(sold, 99) * _LEAF_SECONDS < clock.left():
        return 0.0
    relaxation = relax(
        position.kinks[:, position.axes], position.fills / position.gross, offset / position.gross
    )
    if relaxation is None:
        return _SCIP_SECONDS * 2 ** min(sold / 4, 99)
    return branching.estimate_seconds(relaxation, len(position.axes), clock)


def _vertices(position: Position) -> int:
    return count_vertices(len(position.axes) - 1, int((position.fills < 0).sum()))


def _is_listable(position: Position) -> bool:
    assets = len(position.axes) - 1
    return assets <= 2 or (assets <= _LISTED_ASSETS and _vertices(position) <= _LISTED_VERTICES)


def _by_listing(position: Position, clock: Clock) -> Verdict:
    problem, axes = position.problem, position.axes.tolist()
    kinks = [[kink.get(axis, 0) for axis in axes] for kink in position.exact_kinks]
    worst = worst_case(kinks, list(position.net.values()), clock)
    points = _widen(position, worst.rays / np.append(problem.scales, 1)[axes])
    if worst.liability is None or (worst.liability > 0 and not problem.free_offset):
        return Verdict(None, points)
    offset = to_offset(worst.liability * position.exact_unit if problem.free_offset else Fraction(0))
    return Verdict(Proven(position, offset, Proof.EXACT), points)


def _by_milp(position: Position, solution: Solution, starts: Floats, clock: Clock) -> Verdict:
    """Search proposes the offset, and the MILP proves it or finds a worse scenario to search from."""
    problem = position.problem
    starts = np.vstack([solution.duals.points, starts])
    known = np.vstack([np.eye(len(problem.assets) + 1), starts])
    refuted = -np.inf
    while True:
        peaks, _ = climb(position.kinks, position.fills, _level(position, known), starts, clock)
        known = np.vstack([known, peaks])
        level = _level(position, known)
        offset = _with_margin(position, level) if problem.free_offset else ZERO
        if refuted > -np.inf and not refuted < level <= solution.offset + 1e-9 * position.gross:
            return Verdict(None, peaks)
        if position.exceeds(offset, np.unique(known.round(15), axis=0)):
            return Verdict(None, peaks)
        loss = _find_loss(position, level, solution.duals, clock)
        if loss is None:
            return Verdict(Proven(position, offset, Proof.MILP), peaks)
        starts, refuted = _widen(position, loss[None]), level + 1e-12 * position.gross


def _find_loss(position: Position, level: float, duals: Duals, clock: Clock) -> Floats | None:
    """SCIP takes over where the compiled branch and bound can't hold the problem, or loses its precision."""
    kinks, gross = position.kinks[:, position.axes], position.gross
    relaxation = relax(kinks, position.fills / gross, level / gross)
    if relaxation is not None:
        with suppress(SolverFailed):
            return branching.find_loss(relaxation, len(position.axes), clock)
    return milp.find_loss(kinks, position.fills, level, _knots(duals)[position.axes[:-1]], clock)


def _level(position: Position, points: Floats) -> float:
    """The offset that these points call for."""
    if not position.problem.free_offset:
        return 0.0
    finite = points[points[:, -1] > 1e-6]
    return float((position.liability(finite) / finite[:, -1]).max())


def _with_margin(position: Position, level: float) -> Decimal:
    """Add what SCIP's tolerance could hide at prices up to many times the usual, if the surplus can pay."""
    problem = position.problem
    margin = branching.TOLERANCE * position.gross * _MARGIN_REACH * len(position.axes)
    wanted = to_tick(Decimal((level + margin) * problem.money), ROUND_CEILING)
    affordable = _DOWN.divide(position.cash, problem.exact_discount).quantize(Decimal("1e-18"), context=_DOWN)
    least = to_price((level - 1e-13 * position.gross) * problem.money)
    return affordable if least <= affordable < wanted else wanted


def _knots(duals: Duals) -> Floats:
    """Each asset's median price under the duals: the proof is hardest where the scenarios bind."""
    finite = duals.points[:, -1] > 0
    if not finite.any():
        return np.ones(duals.points.shape[1] - 1)
    prices = duals.points[finite, :-1] / duals.points[finite, -1:]
    return np.clip(np.median(prices, axis=0), 0.2, 5)


def _widen(position: Position, rays: Floats) -> Floats:
    """Turn rays on the position's own axes into points of the whole market."""
    points = np.zeros((len(rays), len(position.problem.assets) + 1))
    points[:, position.axes] = rays
    return points / points.sum(axis=1, keepdims=True)
