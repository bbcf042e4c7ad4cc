"""The best match within every allowance. Of the solvers, only the hedge in whole lots knows of them.

Where a match exceeds one, each is shared out as caps on its orders, and the solver's match under those has
its usual prices and certificate. On one asset, an LP with the allowances as rows says how to share them. On
several, that LP covers again what the match took from each chain, and Dantzig-Wolfe decomposition then
improves on it. A mix of safe matches is safe, so a small LP mixes those seen so far to fit the allowances.
Its duals are a charge on each unit, and the solver, asked again with those in the limits, gives the next
match to mix, and a bound.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import ROUND_CEILING, Decimal

from msgspec.structs import replace

from combex.clearing.accounts.caps import Caps, capped, each_within, restore_priority, share_out
from combex.clearing.accounts.one_asset import RowsOptimum, cover_again, is_coarse
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, new_lp, solve
from combex.clearing.rounding import to_bound
from combex.clearing.trials import Propose
from combex.market.amounts import ZERO, exactly, to_tick
from combex.market.match import Proposal, Status
from combex.market.order import Allowance, Market, Order
from combex.market.terms import Terms

_LEAST_SECONDS = 0.5  # After a first solve that took all the time. A clearer allows 2 s past the deadline.
_SOLVE_SHARE = 0.3  # Of the time left, for each solve, since several follow.
_LOTS_SHARE, _CHARGING_SHARE = 0.1, 0.04  # Of the time left. Later orders wait, and a match is in hand.
_CHAINS_SHARE = 0.5  # Of the time left. A real chain takes some 10 ms.
_LEG_CHARGE = 0.2  # Of the surplus for each protected unit, so that the match is still well worth making.
_MOST_CHARGED = 4  # Allowances exceeded at once. With more, the mix is still far off when its time is up.
_MOST_CHARGED_ORDERS = 1000  # In a larger market each round takes a tenth of a second, and customers wait.
_MOST_CHARGES = 24  # Three allowances that all bind on a real chain take about twenty.
_CLOSE = 1e-7  # Of the bound: far below the gap that an audit calls negligible.
_VOLUME_BONUS = 1e-9  # For each unit, so that a match with no surplus beats no match.


def propose_within(propose: Propose, market: Market, terms: Terms) -> Proposal:
    """One solve, unless its match exceeds an allowance."""
    deadline = Deadline(terms.deadline_seconds)
    market = each_within(market, terms.lot)
    free = propose(market, terms)
    if not _exceeded(market, _quantities(free)):
        is_shared = market.allowances and len(market.underlyings) > 1 and free.fills
        return restore_priority(free, market, terms) if is_shared else free
    left = Deadline(max(deadline.remaining, min(terms.deadline_seconds, _LEAST_SECONDS)))
    return replace(_Sharing(propose, market, terms, left, free).best(), seconds=deadline.elapsed)


class _Sharing:
    def __init__(
        self, propose: Propose, market: Market, terms: Terms, deadline: Deadline, free: Proposal
    ) -> None:
        self._propose, self._market, self._terms, self._deadline = propose, market, terms, deadline
        self._free = free
        self._bound, self._scenarios = free.bound, free.scenarios
        self._mix = _Mix(market.allowances)
        self._mix.add(_quantities(free), free.surplus)

    def best(self) -> Proposal:
        found: list[Proposal] = []
        exceeded, several = (
            _exceeded(self._market, _quantities(self._free)),
            len(self._market.underlyings) > 1,
        )
        with suppress(SolverFailed, OutOfTime):
            found.extend([self._by_chains(self._with_few_legs())] if several else self._by_rows())
        if empty := not any(each.fills for each in found):  # Rows do not seek a match that has no surplus.
            found.append(self._fit(_floats(self._free), exceeded))
        few = len(exceeded) <= _MOST_CHARGED and len(self._market.orders) <= _MOST_CHARGED_ORDERS
        if empty or (several and few):
            with suppress(SolverFailed):
                found.extend(self._by_charges(found[-1]))
        best = max(found, key=lambda each: (each.surplus, sum(_quantities(each).values())))
        status = best.status if self._free.status is Status.OPTIMAL else self._free.status
        bound = max(self._bound, best.surplus)
        return replace(best, bound=bound, scenarios=self._scenarios, status=status)

    def _by_rows(self) -> Iterator[Proposal]:
        optimum = RowsOptimum(self._market, self._terms, self._deadline.share(_SOLVE_SHARE))
        self._bound, self._scenarios = to_bound(optimum.surplus, ZERO), optimum.scenarios
        yield (rounded := self._fit(optimum.fills, self._market.allowances))
        gap = optimum.surplus - float(rounded.surplus)
        if is_coarse(self._market, self._terms) and gap > _CLOSE * optimum.surplus:
            wanted = optimum.in_whole_lots(gap, self._deadline.share(_LOTS_SHARE))
            yield self._fit(wanted, self._market.allowances)

    def _with_few_legs(self) -> Proposal:
        """A small charge on every protected unit drops the covers that save a cent by taking many."""
        allowances, traded = self._market.allowances, _quantities(self._free)
        per_unit = float(self._free.surplus) / float(sum(each.used(traded) for each in allowances))
        charge = to_tick(Decimal(repr(_LEG_CHARGE * per_unit)), ROUND_CEILING)
        proposal = self._solve(_charged(self._market, [(each, charge) for each in allowances]))
        return proposal if proposal.fills else self._free

    def _by_chains(self, match: Proposal) -> Proposal:
        market, traded, deadline = self._market, _quantities(match), self._deadline.share(_CHAINS_SHARE)
        exceeded = _exceeded(market, traded)
        chains: dict[tuple[str, ...], list[Order]] = {}
        for order in market.orders:
            chains.setdefault(order.contract.underlyings, []).append(order)
        wanted = _floats(match)
        for assets, orders in chains.items():
            names = {order.id for order in orders}
            if len(assets) == 1 and any(not names.isdisjoint(each.orders) for each in exceeded):
                own = tuple(each for each in market.allowances if not names.isdisjoint(each.orders))
                with suppress(SolverFailed, OutOfTime):  # Its allowances then go in proportion to `traded`.
                    chain = Market(market.expiry, assets, tuple(orders), own)
                    wanted |= dict.fromkeys(names, 0.0) | cover_again(chain, traded, self._terms, deadline)
        return self._fit(wanted, market.allowances)

    def _by_charges(self, first: Proposal) -> Iterator[Proposal]:
        self._charge(Deadline(_CHARGING_SHARE * self._deadline.remaining))
        value, _ = self._mix.solve()
        if value > float(first.surplus) + _CLOSE * value and not self._deadline.is_up:
            yield (mixed := self._fit(*self._mix.fills()))
            if float(mixed.surplus) < (1 - _CLOSE) * value and not self._deadline.is_up:
                yield from (self._fit(*each) for each in self._mix.best_unmixed([first, mixed]))

    def _solve(self, market: Market) -> Proposal:
        seconds = _SOLVE_SHARE * max(self._deadline.remaining, _LEAST_SECONDS / 10)
        return self._propose(market, replace(self._terms, deadline_seconds=seconds))

    def _fit(self, wanted: Mapping[str, float], binding: Sequence[Allowance]) -> Proposal:
        """Share these allowances out as wanted, and then each other one that the solver goes on to exceed."""
        caps: Caps = {}
        while True:
            for allowance in binding:
                caps |= share_out(allowance, wanted, self._terms.lot)
            proposal = self._solve(capped(self._market, caps))
            wanted, binding = _floats(proposal), _exceeded(self._market, _quantities(proposal))
            if not binding:
                proposal = restore_priority(proposal, self._market, self._terms)
                self._mix.add(_quantities(proposal), proposal.surplus)
                return proposal
            self._mix.add(_quantities(proposal), proposal.surplus)
            if self._deadline.is_up:
                binding = self._market.allowances

    def _charge(self, deadline: Deadline) -> None:
        """Add matches to the mix until none would improve it."""
        for _ in range(_MOST_CHARGES):
            value, duals = self._mix.solve()
            if float(self._bound) - value <= _CLOSE * value or deadline.is_up:
                return
            charges = [
                (allowance, to_tick(Decimal(repr(dual)), ROUND_CEILING))
                for allowance, dual in zip(self._market.allowances, duals, strict=True)
                if dual > 0
            ]
            proposal = self._solve(_charged(self._market, charges))
            traded = _quantities(proposal)
            with exactly():
                for_all = sum((charge * allowance.quantity for allowance, charge in charges), ZERO)
                paid = sum((charge * allowance.used(traded) for allowance, charge in charges), ZERO)
                if proposal.bound + for_all < self._bound:
                    self._bound = to_bound(float(proposal.bound + for_all), ZERO)
                    self._scenarios = proposal.scenarios
                self._mix.add(traded, proposal.surplus + paid)
                if float(proposal.surplus + for_all) - value <= _CLOSE * value:
                    return


class _Mix:
    """The LP over matches: a row for each allowance, and a last one that keeps the weights' sum to 1."""

    def __init__(self, allowances: Sequence[Allowance]) -> None:
        self._allowances = allowances
        self._matches: list[tuple[Caps, Decimal]] = []
        self._lp = new_lp(scaled=True)
        sides = [*(float(each.quantity) for each in allowances), 1.0]
        self._lp.addRows([[]] * len(sides), [-INFINITY] * len(sides), sides)

    def add(self, traded: Caps, surplus: Decimal) -> None:
        used = [*(float(each.used(traded)) for each in self._allowances), 1.0]
        gain = float(surplus) + _VOLUME_BONUS * float(sum(traded.values()))
        self._lp.addCols([[entry for entry in enumerate(used) if entry[1]]], [gain], [0.0], [INFINITY])
        self._matches.append((traded, surplus))

    def solve(self) -> tuple[float, list[float]]:
        """The best mix's surplus, and what one more unit of each allowance would add to it."""
        solve(self._lp, feasible=True)
        return self._lp.getObjVal(), self._lp.getDual()[:-1]

    def fills(self) -> tuple[dict[str, float], list[Allowance]]:
        """The best mix, and the allowances that it uses up."""
        mixed: dict[str, float] = {}
        for weight, (traded, _) in zip(self._lp.getPrimal(), self._matches, strict=True):
            for order, quantity in traded.items() if weight > 0 else ():
                mixed[order] = mixed.get(order, 0) + weight * float(quantity)
        return mixed, [
            each
            for each in self._allowances
            if sum(mixed.get(order, 0) for order in each.orders) >= (1 - _CLOSE) * float(each.quantity)
        ]

    def best_unmixed(self, found: Sequence[Proposal]) -> list[tuple[dict[str, float], list[Allowance]]]:
        """Whole lots may spoil a mix. This is the best single match that fits, if it beats those found."""
        fitting = [m for m in self._matches if all(a.used(m[0]) <= a.quantity for a in self._allowances)]
        traded, surplus = max(fitting, key=lambda match: match[1])
        if surplus <= max(each.surplus for each in found):
            return []
        return [({order: float(quantity) for order, quantity in traded.items()}, list(self._allowances))]


def _charged(market: Market, charges: Sequence[tuple[Allowance, Decimal]]) -> Market:
    """A bid that the charge takes to nothing can add to no match."""
    charge = {order: amount for allowance, amount in charges for order in allowance.orders}
    with exactly():
        orders = [
            replace(o, price=o.price - o.side.sign * charge[o.id]) if o.id in charge else o
            for o in market.orders
        ]
    return replace(market, orders=tuple(order for order in orders if order.price > 0))


def _exceeded(market: Market, traded: Caps) -> list[Allowance]:
    return [each for each in market.allowances if each.used(traded) > each.quantity] if traded else []


def _quantities(proposal: Proposal) -> Caps:
    return {fill.order: fill.quantity for fill in proposal.fills}


def _floats(proposal: Proposal) -> dict[str, float]:
    return {fill.order: float(fill.quantity) for fill in proposal.fills}
