"""The MILP proof of a position: search proposes the offset, and branch and bound proves it or finds worse."""

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from itertools import islice

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.basket.master.local_search import local_search
from combex.clearing.basket.model.position import NetPosition, ProofResult, Proven
from combex.clearing.basket.proof import milp
from combex.clearing.basket.proof.branching import TOLERANCE, ProofBudget, Tree
from combex.clearing.basket.proof.relaxation import ROOM, relax
from combex.clearing.basket.proof.writing import write_tree
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.market.amounts import ZERO

_MARGIN = 4 * ROOM
"""Of the gross position, for each axis. On the offset, it leaves room at a few times the usual prices."""
_ROUND_PLACES = 4  # An offset with so few, but for noise, comes from whole contracts and is proven as it is.
_PLACES = 6  # Of any other offset, unless the position is too small or too large for that to suit.
_NOISE = 1e-12  # Of the gross position: the error in a peak that search has found.
_SCOUTED = 200  # Bounds the work on a proof that has already failed. Empirical.
_SLACK = 1e-8  # Ten times the master's tolerance.
_FINITE = 1e-6  # A point with less cash is nearly a direction, and dividing by it magnifies noise.
_DOWN = Context(prec=60, rounding=ROUND_FLOOR)


def forecast(position: NetPosition, offset: float, budget: ProofBudget, deadline: Deadline) -> float:
    """How many times too long or too large a proof would be, good to a factor of a few."""
    relaxed = relax(
        position.blocks, position.fills / position.gross, offset / position.gross + _margin(position)
    )
    if relaxed is None:
        return math.inf
    relaxation, readout = relaxed
    return Tree(relaxation, len(position.axes)).forecast(relaxation, len(readout.fixed), budget, deadline)


class Oracle:
    """Proves a position. Beyond the offset `expected`, it may give up `allowance` to mend losses."""

    def __init__(self, position: NetPosition, expected: float, allowance: float) -> None:
        self._first = self._position = position
        self._allowance = allowance
        self._level = -np.inf if position.problem.free_offset else 0.0
        self._expected = expected + _SLACK * (1 + position.gross)
        self._tree: Tree | None = None
        self._losses: Iterator[Floats] = iter(())

    def prove(self, starts: Floats, deadline: Deadline) -> ProofResult:
        """`starts` are scenarios in which the position is near its worst."""
        problem = self._first.problem
        self._cover(np.vstack([problem.origin().points, starts]))
        peaks = self._search(starts, deadline)
        self._cover(peaks)
        self._allowance -= problem.discount * max(self._level - self._expected, 0.0)
        if self._allowance < 0:
            return ProofResult(None, np.vstack([peaks, starts]))
        exact = True
        while True:
            goal = _goal(self._position, self._level) if exact else None
            if (loss := self._find_loss(goal, peaks, deadline)) is None:
                if (proven := self._certify(goal, deadline)) or goal is None or not problem.free_offset:
                    return ProofResult(proven, peaks)
                exact, self._tree = False, None  # A margin leaves fewer leaves tight.
                continue
            peaks = self._search(self._first.widen(loss[None]), deadline)
            if not self._mend(peaks[0]):
                return ProofResult(None, np.vstack([peaks, *self._scout()]))

    def _certify(self, goal: Decimal | None, deadline: Deadline) -> Proven | None:
        assert self._tree is not None
        proof = write_tree(self._position, self._first, *self._tree.finished(), goal, deadline)
        if proof is None:
            return None
        part, worst, work = proof
        return self._position.proven_by(part, worst if goal is None else max(worst, Fraction(goal)), work)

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
        if rise < np.inf and self._level + rise <= self._expected:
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

    def _find_loss(self, goal: Decimal | None, peaks: Floats, deadline: Deadline) -> Floats | None:
        """None once the tree is finished. If it loses its precision, SCIP may still find the loss."""
        first = self._first
        fills = first.fills * [
            self._position.net.get(contract, 0) / lots for contract, lots in first.net.items()
        ]
        level = (
            self._level + _margin(first) * first.gross if goal is None else float(goal) / first.problem.money
        )
        if (relaxed := relax(first.blocks, fills / first.gross, level / first.gross)) is None:
            raise OutOfTime
        self._tree = self._tree or Tree(relaxed[0], len(first.axes))
        self._losses = self._tree.losses(*relaxed, deadline)
        with suppress(SolverFailed):
            return next(self._losses, None)
        if (
            loss := milp.find_loss(first.blocks, fills, level, _knots(peaks)[first.axes[:-1]], deadline)
        ) is None:
            raise OutOfTime  # It may be safe, but SCIP gives no certificate.
        return loss

    def _scout(self) -> Iterator[Floats]:
        """Finish a failed proof's tree for its other losses, so that the next proof is likely the last."""
        with suppress(SolverFailed, OutOfTime):
            for point in islice(self._losses, _SCOUTED):
                yield self._first.widen(point[None])


def _margin(position: NetPosition) -> float:
    return _MARGIN * len(position.axes) * position.problem.free_offset


def _goal(position: NetPosition, level: float) -> Decimal | None:
    """The very offset to prove: the level rounded up, or less if that is all that the match can pay.

    It depends on the fills alone, so a warm auction states the same as a cold one. None asks for a margin.
    """
    problem = position.problem
    if not problem.free_offset:
        return ZERO
    worst, gross = level * problem.money, position.gross * problem.money
    rounded, noise, goal = round(worst, _ROUND_PLACES), _NOISE * gross, None
    if abs(worst - rounded) <= noise < 10**-_ROUND_PLACES / 100:
        goal = Decimal(f"{rounded:.{_ROUND_PLACES}f}")
    elif gross >= 1 and noise < 10**-_PLACES and math.isfinite(worst):
        goal = Decimal(f"{math.ceil((worst - noise / 10) * 10**_PLACES)}e-{_PLACES}")
    affordable = _DOWN.quantize(_DOWN.divide(position.cash, problem.exact_discount), Decimal("1e-18"))
    most = worst + _margin(position) * gross if goal is None else goal
    return affordable if worst - noise <= affordable < most else goal


def _knots(binding: Floats) -> Floats:
    """Each asset's median price in the binding scenarios, which is where a proof is hardest."""
    finite = binding[binding[:, -1] > 0]
    if not len(finite):
        return np.ones(binding.shape[1] - 1)
    return np.clip(np.median(finite[:, :-1] / finite[:, -1:], axis=0), 0.2, 5)
