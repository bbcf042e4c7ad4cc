"""The MILP proof of a position: search proposes the offset, and branch and bound proves it or finds worse."""

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import islice

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.local_search import local_search
from combex.clearing.basket.master.master import Solution
from combex.clearing.basket.model.position import NetPosition, ProofResult, Proven
from combex.clearing.basket.proof import milp
from combex.clearing.basket.proof.branching import TOLERANCE, Tree
from combex.clearing.basket.proof.relaxation import relax
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import to_price
from combex.market.amounts import ZERO, to_tick
from combex.market.match import Proof

_MARGIN_REACH = 10  # Times the typical prices. It is the promise in docs/baskets.md.
_SCOUTED = 200  # Bounds the work on a proof that has already failed. Empirical.
_SLACK = 1e-8  # Ten times the master's tolerance.
_FINITE = 1e-6  # A point with less cash is nearly a direction, and dividing by it magnifies noise.
_FAINT = 1e-3  # An axis with less of the position is stretched, as docs/baskets.md promises.
_SCIP_SECONDS = 0.05  # One machine's timing. It only decides what to attempt.
_MOST_HIDDEN_MONEY, _MOST_HIDDEN_UNITS = 1.0, 0.01  # The promise in docs/baskets.md.
_DOWN = Context(prec=60, rounding=ROUND_FLOOR)


def suits_floats(position: NetPosition) -> bool:
    """Whether all that the tolerance could hide is a little money, and a little of each asset.

    The tolerance is a share of the gross position, which costs nothing to inflate: a bid and an ask on nearly
    the same vast basket can differ by a fortune, and yet be the same in floats.
    """
    problem, stretch = position.problem, _stretch(position)
    gross = np.abs(position.fills) @ np.abs(position.kinks[:, position.axes] * stretch).max(axis=1)
    hidden = TOLERANCE * gross * problem.money / (np.append(problem.scales, 1)[position.axes] * stretch)
    return bool(hidden[-1] <= _MOST_HIDDEN_MONEY and hidden[:-1].max() <= _MOST_HIDDEN_UNITS)


def forecast(position: NetPosition, offset: float, allowed: float, deadline: Deadline) -> float:
    """The seconds that a proof would take, good to a factor of a few."""
    relaxation = relax(
        position.kinks[:, position.axes], position.fills / position.gross, offset / position.gross
    )
    if relaxation is None:
        return _SCIP_SECONDS * 2 ** min(position.sold / 4, 99)
    return Tree(relaxation, len(position.axes)).forecast(relaxation, allowed, deadline)


class Oracle:
    """Proves `solution` as rounded to `position`. It may give up `allowance` of surplus to mend losses."""

    def __init__(self, position: NetPosition, solution: Solution, allowance: float) -> None:
        self._first = self._position = position
        self._solution, self._allowance = solution, allowance
        self._level = -np.inf if position.problem.free_offset else 0.0
        self._expected = solution.offset + _SLACK * (1 + position.gross)
        self._stretch = _stretch(position)
        self._tree: Tree | None = None
        self._losses: Iterator[Floats] = iter(())

    def prove(self, starts: Floats, deadline: Deadline) -> ProofResult:
        """`starts` are scenarios in which the position is near its worst."""
        problem, starts = self._first.problem, np.vstack([self._solution.duals.points, starts])
        known = np.vstack([np.eye(len(problem.assets) + 1), starts])
        self._cover(known)
        peaks = self._search(starts, deadline)
        self._cover(peaks)
        self._allowance -= problem.discount * max(self._level - self._expected, 0.0)
        if self._allowance < 0:
            return ProofResult(None, np.vstack([peaks, starts]))
        while True:
            known = np.vstack([known, peaks])
            offset = _with_margin(self._position, self._level) if problem.free_offset else ZERO
            if self._position.exceeds(offset, np.unique(known.round(15), axis=0)):
                return ProofResult(None, peaks)
            if (loss := self._find_loss(deadline)) is None:
                return ProofResult(Proven(self._position, offset, Proof.MILP), peaks)
            peaks = self._search(self._first.widen(loss[None]), deadline)
            if not self._mend(peaks[0]):
                return ProofResult(None, np.vstack([peaks, *self._scout()]))

    def _search(self, starts: Floats, deadline: Deadline) -> Floats:
        return local_search(self._position.kinks, self._position.fills, self._level, starts, deadline)[0]

    def _cover(self, points: Floats) -> None:
        """Raise the offset to what these points call for."""
        finite = points[points[:, -1] > _FINITE]
        if self._first.problem.free_offset and len(finite):
            self._level = max(self._level, float((self._position.liability(finite) / finite[:, -1]).max()))

    def _mend(self, point: Floats) -> bool:
        """Remove the loss at a point in the cheapest way that adds to the excess nowhere, if allowed."""
        position, problem = self._position, self._first.problem
        excess = float(position.liability(point) - self._level * point[-1])
        if excess < TOLERANCE / 10 * position.gross:
            return False
        rise = excess / point[-1] if problem.free_offset and point[-1] > _FINITE else np.inf
        if self._level + rise <= self._expected:
            self._level += rise  # The master allowed for this much: rounding had only seemed to save it.
            return True
        paid = np.where(position.fills > 0, position.kinks @ point, 0.0)
        prices = np.abs(problem.objective[position.columns])
        row = int(np.argmax(paid / (prices + 1e-12)))
        cut = min(excess / max(paid[row], 1e-30), position.fills[row])
        if paid[row] <= 0 or problem.discount * rise <= prices[row] * excess / paid[row]:
            self._level, self._allowance = self._level + rise, self._allowance - problem.discount * rise
        else:
            lots = math.ceil(cut / problem.norms[position.columns[row]] / float(problem.terms.lot))
            self._position, self._allowance = (
                position.selling_less(row, lots),
                self._allowance - prices[row] * cut,
            )
        return self._allowance > 0 and self._position.sold > 0

    def _find_loss(self, deadline: Deadline) -> Floats | None:
        """SCIP takes over where the compiled tree can't hold the problem, or loses its precision."""
        first = self._first
        kinks = first.kinks[:, first.axes] * self._stretch
        sizes = np.abs(kinks).max(axis=1)
        kinks, fills = kinks / sizes[:, None], first.fills * sizes
        gross, level = np.abs(fills).sum(), self._level * self._stretch[-1]
        fills *= [self._position.net.get(contract, 0) / lots for contract, lots in first.net.items()]
        if relaxation := relax(kinks, fills / gross, level / gross):
            self._tree = self._tree or Tree(relaxation, len(first.axes))
            self._losses = (loss * self._stretch for loss in self._tree.losses(relaxation, deadline))
            with suppress(SolverFailed):
                return next(self._losses, None)
        knots = _knots(self._solution.duals.points)[first.axes[:-1]]
        loss = milp.find_loss(kinks, fills, level, knots, deadline)
        return None if loss is None else loss * self._stretch

    def _scout(self) -> Iterator[Floats]:
        """Finish a failed proof's tree for its other losses, so that the next proof is likely the last."""
        with suppress(SolverFailed, OutOfTime):
            for point in islice(self._losses, _SCOUTED):
                yield self._first.widen(point[None])


def _stretch(position: NetPosition) -> Floats:
    """How much to magnify each axis, so that no loss along it hides under the tolerance.

    The market's scales are a guess from all its orders, and orders that never trade can make it absurd.
    """
    shares = np.abs(position.fills) @ np.abs(position.kinks[:, position.axes]) / position.gross
    return _FAINT / np.where(shares > 0, np.minimum(shares, _FAINT), _FAINT)


def _with_margin(position: NetPosition, level: float) -> Decimal:
    """Add what the tolerance could hide at many times the usual prices, as far as the surplus can pay."""
    problem = position.problem
    margin = TOLERANCE * position.gross * _MARGIN_REACH * len(position.axes)
    wanted = to_tick(Decimal((level + margin) * problem.money), ROUND_CEILING)
    affordable = _DOWN.quantize(_DOWN.divide(position.cash, problem.exact_discount), Decimal("1e-18"))
    least = to_price((level - 1e-13 * position.gross / _stretch(position)[-1]) * problem.money)
    return affordable if least <= affordable < wanted else wanted


def _knots(binding: Floats) -> Floats:
    """Each asset's median price in the binding scenarios, which is where a proof is hardest."""
    finite = binding[binding[:, -1] > 0]
    if not len(finite):
        return np.ones(binding.shape[1] - 1)
    return np.clip(np.median(finite[:, :-1] / finite[:, -1:], axis=0), 0.2, 5)
