"""How much of each package should trade on one asset, where a package is one more column of the LP."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from pyscipopt import SCIP_PARAMSETTING, quicksum

from combex.clearing.columns import Column
from combex.clearing.deadline import Deadline
from combex.clearing.lp import solve
from combex.clearing.milp import new_model, optimise
from combex.clearing.rounding import snap
from combex.clearing.single.evidence import to_scenarios
from combex.clearing.single.lots.candidate import REACH_LOTS
from combex.clearing.single.lp.matching import Level, MatchingLp
from combex.clearing.single.lp.optimum import find_optimum
from combex.clearing.single.lp.shapes import CASH, Parts, parts_of
from combex.clearing.single.lp.warm import WarmLp
from combex.market.contract import Contract
from combex.market.order import Market, Side
from combex.market.package import Package
from combex.market.terms import Terms

_MOST_UNUSED = 60  # Levels beside the LP's own in the integer program. With more it is slower, and no better.
_MOST_NODES = 500  # Real chains need a few. It keeps later orders from waiting on a proof.
_FINE_MOVE = 1000  # Lots by which a fine fill may move. It meets any ratio that a package can have.
_PACKAGE_BONUS = 2e-5  # Outweighs that of the lots in a cover, where those count against it.
_VOLUME_BONUS = 1e-6  # For a lot, and far under a tick, so that a match with no surplus beats no match.


class PackageChain:
    """Its LP stays warm. The other methods describe what `solve` last found."""

    def __init__(self) -> None:
        self._warm = WarmLp()
        self._fruitless: tuple[object, set[tuple[Level, int]]] = None, set()

    def solve(self, market: Market, terms: Terms, deadline: Deadline) -> None:
        """Where anything trades, it solves from cold, so that a quote and its auction find the same match."""
        for warm in (self._warm, WarmLp()):
            self._matching, self.optimum = warm.solve(
                market, terms, lambda lp: (lp, find_optimum(lp, market.orders, deadline))
            )
            if not self.optimum.lots:
                break
        self._rules = terms.offset, terms.discount(market.expiry), terms.lot
        weights, direction = self._matching.weights(self.optimum.reduced_costs)
        total = terms.discount(market.expiry) if self._matching.offset_free else None
        self.scenarios = to_scenarios(market.underlyings[0], weights, direction, total)

    @property
    def is_fine(self) -> bool:
        return max(self.optimum.lots.values(), default=0) >= REACH_LOTS

    def rounded(self, columns: Sequence[Column]) -> list[int]:
        lots = (self.optimum.lots.get((each.contract, each.side, each.price), 0.0) for each in columns)
        return [int(count) if (whole := snap(count)) is None else whole for count in lots]

    def in_whole_lots(self, gap: float, deadline: Deadline, volume: int = 1) -> tuple[dict[Level, int], bool]:
        """Among the levels of which a lot loses under `gap` at the duals. Also whether that is the best.

        Among equals it takes the most volume or, with a `volume` of -1, the fewest plain lots.
        """
        matching, used, costs = self._matching, self.optimum.lots, self.optimum.reduced_costs
        near = [c for c, level in matching.levels.items() if matching.lots[c] and level not in used]
        near = sorted(
            (c for c in near if -costs[c] * matching.lot * matching.unit <= gap + 1e-9), key=costs.__getitem__
        )
        levels = [*used, *(matching.levels[column] for column in near[-_MOST_UNUSED:])]
        held = {level: matching.lots[matching.columns[level[0].id, *level[1:]]] for level in levels}
        if self._fruitless[0] == self._rules and set(held.items()) <= self._fruitless[1]:
            return {}, len(near) <= _MOST_UNUSED
        found, finished = self._search(held, volume, deadline)
        if finished and volume > 0 and not any(found.values()):
            self._fruitless = self._rules, set(held.items())
        return found, finished and len(near) <= _MOST_UNUSED

    def covered_by_packages(
        self, market: Market, terms: Terms, contracts: Sequence[Contract], size: Decimal
    ) -> list[tuple[Contract, Side]]:
        """The orders in these contracts whose best cover in fractions has a package in it."""

        def find(matching: MatchingLp) -> Iterator[tuple[Contract, Side]]:
            matching.set_bonus(0.0)
            matching.add_kinks(map(parts_of, contracts))
            for side in Side:
                for contract in contracts:
                    matching.owe(parts_of(contract), side.sign * float(size) / matching.unit)
                    used = matching.used(matching.lp.getPrimal()) if solve(matching.lp) else ()
                    if any(type(matching.levels[column][0]) is Package for column in used):
                        yield contract, side
            matching.owe((), 0.0)

        return self._warm.solve(market, terms, lambda matching: list(find(matching)), len(contracts))

    def _search(
        self, held: dict[Level, int], volume: int, deadline: Deadline
    ) -> tuple[dict[Level, int], bool]:
        """The variables are moves from a start, which keeps the numbers small however fine the lots are."""
        model, fine = new_model(precise=False), self.is_fine
        model.setParams(
            {"limits/nodes": _MOST_NODES, "separating/maxroundsroot": 3, "presolving/maxrounds": 1}
        )
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
        start = {level: round(self.optimum.lots.get(level, 0)) if fine else 0 for level in held}
        reach = _FINE_MOVE if fine else REACH_LOTS
        moves = {
            level: model.addVar(vtype="I", lb=-min(start[level], reach), ub=min(lots - start[level], reach))
            for level, lots in held.items()
        }
        shapes = {level: parts_of(level[0]) for level in held}
        prices = [*sorted({0.0, *(part for parts in shapes.values() for part, _ in parts)} - {CASH}), None]
        rows = [{level: level[1].sign * _payoff(shapes[level], price) for level in held} for price in prices]
        owed = [sum(row[level] * start[level] for level in held) for row in rows]
        free = self._matching.offset_free
        offset, worst = model.addVar(lb=None if free else 0, ub=None if free else 0), max(owed[:-1]) * free
        for price, row, at_start in zip(prices, rows, owed, strict=True):
            more = quicksum(payoff * moves[level] for level, payoff in row.items() if payoff)
            model.addCons(
                more + 0 * offset <= -at_start if price is None else more - offset <= worst - at_start
            )
        bonus = {False: volume * _VOLUME_BONUS, True: _PACKAGE_BONUS}
        cash = quicksum(
            (side.sign * float(price) + bonus[type(c) is Package]) * moves[c, side, price]
            for c, side, price in held
        )
        model.setObjective(cash - self._matching.discount * offset, "maximize")
        finished = optimise(model, deadline) == "optimal"
        if not model.getNSols():
            return {}, False
        return {level: start[level] + round(model.getVal(move)) for level, move in moves.items()}, finished


def lots_of(columns: Sequence[Column], found: Mapping[Level, int]) -> list[int]:
    return [found.get((each.contract, each.side, each.price), 0) for each in columns]


def _payoff(parts: Parts, price: float | None) -> float:
    """With no price, the slope far out."""
    if price is None:
        return sum(amount for part, amount in parts if part != CASH)
    return sum(amount if part == CASH else amount * max(price - part, 0) for part, amount in parts)
