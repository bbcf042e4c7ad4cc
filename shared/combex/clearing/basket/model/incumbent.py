"""The best that an auction has proven so far, and its way out as a proposal."""

from decimal import Decimal

from combex.certificate.format import MAX_BYTES
from combex.clearing.arrays import Floats
from combex.clearing.basket.model.position import Proven
from combex.clearing.basket.model.problem import Duals, Problem
from combex.clearing.certifying import PARTS_WORK, write_certificate
from combex.clearing.columns import Filled, allocate
from combex.clearing.pricing import can_price, price_fills, surplus_of
from combex.clearing.rounding import to_bound
from combex.market.amounts import ZERO
from combex.market.match import UNCERTIFIED, Fill, Proof, Proposal, Status

_RECORDED_PRICES = 10_000  # Keeps a stored match to some hundreds of kilobytes.


class Incumbent:
    """Only a proven position gets in, so an auction may stop at any moment."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.duals = problem.origin()
        self.bound = problem.bound(self.duals)
        self.optimal = self.relaxation_solved = False
        self.extremes: tuple[Duals, ...] = ()
        """The optimal duals behind the prices, where the match is one LP's optimum, rounded."""
        self.proven: Proven | None = None
        self.filled: Filled = []
        self._reduced_costs = problem.objective

    @property
    def surplus(self) -> Decimal:
        return ZERO if self.proven is None else surplus_of(self.filled, self.proven.debt)

    def close(self, duals: Duals) -> None:
        """Record optimal duals, which the proposal's bound and scenarios then come from."""
        self.duals, self.bound = duals, self.problem.bound(duals)

    def tighten(self, duals: Duals) -> None:
        if (bound := self.problem.bound(duals)) < self.bound:
            self.duals, self.bound = duals, bound

    def offer(self, proven: Proven, reduced_costs: Floats) -> None:
        """Keep a match that pays and is no worse. `reduced_costs` say where to price each column."""
        problem, lots = self.problem, proven.position.lots
        if proven is self.proven:
            self._reduced_costs = reduced_costs
        elif lots and proven.surplus >= (ZERO if self.proven is None else self.proven.surplus):
            counts = [lots.get(index, 0) for index in range(len(problem.columns))]
            filled = allocate(problem.columns, counts, problem.terms.lot)
            checkable = proven.size + len(proven.parts) + 20 < MAX_BYTES and proven.work <= PARTS_WORK
            if checkable and can_price(filled, proven.debt, problem.terms.exchange_share):
                self.proven, self.filled, self._reduced_costs = proven, filled, reduced_costs

    def proposal(self) -> Proposal:
        """`seconds` is left for the caller to fill in."""
        problem, proven, duals = self.problem, self.proven, self.duals
        surplus = self.surplus
        recorded = duals.points if (duals.points > 0).sum() <= _RECORDED_PRICES else duals.points[:0]
        return Proposal(
            fills=() if proven is None else self._priced(proven),
            offset=ZERO if proven is None else proven.offset,
            surplus=surplus,
            bound=to_bound(self.bound, surplus),
            status=Status.OPTIMAL if self.optimal else Status.DEADLINE,
            proof=Proof.EXACT,
            certificate=UNCERTIFIED if proven is None else write_certificate(proven.parts),
            scenarios=tuple(map(problem.scenario, recorded, duals.weights.tolist())),
            seconds=0.0,
        )

    def _priced(self, proven: Proven) -> tuple[Fill, ...]:
        problem = self.problem
        prices = problem.prices(self._reduced_costs).tolist()
        estimates = {problem.columns[index].contract: prices[index] for index in proven.position.lots}
        fills = price_fills(self.filled, estimates, proven.debt, problem.terms.exchange_share)
        assert fills is not None, "offer() keeps only what can be priced"
        return fills
