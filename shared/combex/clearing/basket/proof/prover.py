"""Decide whether a position is safe, and for what offset, with a certificate to show for it."""

from collections import OrderedDict
from decimal import Decimal

from combex.certificate.integers import TooLarge
from combex.clearing.arrays import Floats
from combex.clearing.basket.model.position import NetPosition, ProofResult, Proven
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.oracle import Oracle, forecast
from combex.clearing.basket.proof.separable import prove_separable
from combex.clearing.certifying import Separable, separate
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.phases import phase
from combex.market.amounts import ZERO

_REMEMBERED = 8  # Enough for the pieces of one match.
_REMEMBERED_BYTES = 1 << 20  # Of one certificate, since a clearer keeps hundreds of markets warm.
_RAY_SECONDS = 5e-9  # For one leg on one ray. It only decides what to attempt.
_LEAF_SECONDS = 1e-5  # Likewise, for the cheapest leaf.


class Prover:
    """Remembers its last few proofs, since a new order often leaves the best match as it was."""

    def __init__(self) -> None:
        self._proofs: OrderedDict[object, tuple[Decimal, tuple[bytes, ...]]] = OrderedDict()

    def recall(self, position: NetPosition) -> Proven | None:
        if not position.net:
            return Proven(position, ZERO, ())
        known = self._proofs.get(_key(position))
        if known is None or (proven := Proven(position, *known)).surplus < 0:
            return None
        return proven

    @phase("proof")
    def prove(
        self, position: NetPosition, expected: float, starts: Floats, allowance: float, deadline: Deadline
    ) -> ProofResult:
        """`expected` is the offset that the master allowed for, and in `starts` the position is near it.

        Raises `OutOfTime` too where the certificate would be too large, since the cure is the same.
        """
        if proven := self.recall(position):
            return ProofResult(proven, starts[:0])
        try:
            if groups := separate(position.legs):
                result = prove_separable(position, Separable(groups))
            else:
                result = Oracle(position, expected, allowance).prove(starts, deadline)
        except TooLarge:
            raise OutOfTime from None
        proven = result.proven
        if proven is not None and proven.position is position and proven.size <= _REMEMBERED_BYTES:
            self._proofs[_key(position)] = proven.offset, proven.parts
            if len(self._proofs) > _REMEMBERED:
                self._proofs.popitem(last=False)
        return result


def prove_any_offset(position: NetPosition, deadline: Deadline) -> Proven | None:
    """For a few options, whose offset no master has estimated."""
    return Prover().prove(position, float("inf"), position.problem.origin().points, 0.0, deadline).proven


def overrun(position: NetPosition, offset: float, budget: ProofBudget, deadline: Deadline) -> float:
    """About how many times too long, or too large, a proof would be. It only decides what to attempt."""
    if not position.sold:
        return 0.0
    if groups := separate(position.legs):
        rays = (sum(sold < 0 for _, sold in legs) ** len(legs[0][0].axes) * len(legs) for legs in groups)
        return _RAY_SECONDS * sum(rays) / 4 / budget.seconds
    if _LEAF_SECONDS * (1 << min(position.sold, 99)) < min(budget.seconds, 0.1):
        return 0.0
    return forecast(position, offset, budget, deadline)


def _key(position: NetPosition) -> object:
    return frozenset(position.net.items()), position.problem.terms.lot, position.problem.terms.offset
