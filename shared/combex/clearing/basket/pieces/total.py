"""A match that grows by pieces. A sum of safe matches is safe."""

from combex.certificate.format import MAX_BYTES
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.master.program import FEES
from combex.clearing.basket.model.incumbent import Incumbent
from combex.clearing.basket.model.position import NetPosition, Proven
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.pieces.piece import Piece
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.deadline import Deadline
from combex.market.amounts import ZERO

_PROOF_SHARE = 0.4  # Of a piece's time, which leaves enough to search and to fail once. Empirical.
_CHECK_SECONDS = 3.5e-8  # For a byte of a certificate. One machine's timing.
_CHECK_SHARE = 0.05  # Of an auction's time. A market keeps back over twice that, for a slower machine.
_MOST_PIECES = 8  # Empirical.
_REST_SHARERS = 3  # What thinned pieces leave is worth little, and so gets a small proof. Empirical.
_WORTHWHILE = 5e-3  # A piece that adds a smaller share of the surplus is the last. Empirical.


class Total:
    """Each sum is offered to the incumbent, so that time may run out at any moment."""

    def __init__(self, prover: Prover, incumbent: Incumbent, deadline: Deadline) -> None:
        self._prover, self._incumbent, self._deadline = prover, incumbent, deadline
        self.proven = Proven(NetPosition(incumbent.problem, {}), ZERO, ())
        self._pieces = 0

    @property
    def deadline(self) -> Deadline:
        """The auction's, or sooner once the pieces so far would take too long to check."""
        spared = _CHECK_SHARE * (self._deadline.elapsed + self._deadline.left())
        return Deadline(self._deadline.remaining - max(_CHECK_SECONDS * self.proven.size - spared, 0))

    def rest(self) -> Problem:
        return self._incumbent.problem.without(self.proven.position.lots)

    def piece(self, planes: CuttingPlanes, sharers: int = 1, whole: bool = True) -> Piece:
        """One of so many that share the time and the certificate that are left."""
        seconds, size = _PROOF_SHARE * self.deadline.left(), MAX_BYTES - self.proven.size
        budget = ProofBudget(seconds / sharers**0.75, size / sharers)
        return Piece(planes, self._prover, self._incumbent, budget, whole)

    def add(self, piece: Piece, more: Proven) -> None:
        """If no uniform prices pay for the first piece, it is sought again without what only breaks even."""
        self._pieces += 1
        self._offer(more)
        for fee in FEES:
            if self._pieces == 1 and self.proven.surplus > self._incumbent.surplus:
                charged = CuttingPlanes(piece.planes.problem.charging(fee), piece.planes.warm_start())
                charged.master.capacities = piece.planes.master.capacities
                self.proven = Proven(NetPosition(self._incumbent.problem, {}), ZERO, ())
                self._offer(self.piece(charged, whole=piece.whole).clear(self.deadline))

    def add_rest(self, piece: Piece) -> None:
        """Clear what the last piece left, for as long as that is worth it."""
        sharers = 1 if self._incumbent.optimal else _REST_SHARERS
        while self._pieces < _MOST_PIECES:
            if piece.whole and not piece.planes.problem.overlooks(piece.solution.duals):
                return
            piece = self.piece(CuttingPlanes(self.rest(), piece.planes.warm_start()), sharers)
            self.add(piece, more := piece.clear(self.deadline))
            if not self._incumbent.optimal and float(more.surplus) <= _WORTHWHILE * float(
                self.proven.surplus
            ):
                return

    def _offer(self, more: Proven) -> None:
        if more.position.lots and more.surplus >= 0:
            self.proven = self.proven + more if self.proven.position.lots else more
            self._incumbent.offer(self.proven, self._incumbent.problem.reduced_costs(self._incumbent.duals))
