"""One market's auctions where it has packages. Any quantities give a safe match or none; the best is kept."""

import itertools
from collections import Counter
from collections.abc import Container, Sequence
from contextlib import suppress

from msgspec.structs import replace

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.packages.across import PackageCuts, crossed, halvings, value_of
from combex.clearing.packages.chain import PackageChain, lots_of
from combex.clearing.packages.legs import Covered, PackageBook, far_limit
from combex.clearing.packages.levels import chains_of
from combex.clearing.packages.prices import fills_at, uniform_prices
from combex.clearing.pricing import NO_FILLS
from combex.clearing.rounding import to_bound
from combex.clearing.single.evidence import bound_from
from combex.clearing.single.lp.matching import Level
from combex.clearing.trials import Propose
from combex.market.amounts import exactly
from combex.market.match import Proposal, Scenario, Status
from combex.market.order import Market, Order
from combex.market.terms import Terms

_SEARCH_SHARE, _COVER_SHARE = 0.85, 0.5  # Of the deadline, and of what is left of that for one cover.
_CLOSE = 2e-6  # Of the premiums traded. Rounding to fine lots may take as much.
_FEW_ORDERS = 200  # Covering the legs takes milliseconds in such a market, and tens of them in a larger.
_MOST_TRIALS, _MOST_LARGE_TRIALS = 60, 4  # Quantities tried. A large market gets these for each new package.


class PackageMarket:
    def __init__(self) -> None:
        self.chain = PackageChain()
        self._seen: set[str] = set()
        self._youngest: Order | None = None
        self._turns = itertools.count()

    def propose(self, plain: Propose, market: Market, terms: Terms, newcomers: Container[str]) -> Proposal:
        """`plain` clears a market that has no packages."""
        auction = _PackageAuction(plain, PackageBook(market, terms), newcomers)
        if not auction.book.columns:
            return plain(auction.book.plain, terms)
        with suppress(OutOfTime, SolverFailed):
            if len(market.underlyings) == 1:
                auction.on_one_asset(self.chain)
                if market.orders[-1] != self._youngest:
                    auction.cover_youngest(self.chain)
            else:
                auction.across_assets(self._seen, next(self._turns))
        filled = {fill.order for fill in auction.best.fills}
        self._seen = {order.id for order in auction.book.packages} - filled
        self._youngest = None if filled else market.orders[-1]
        return auction.proposal()


class _PackageAuction:
    def __init__(self, plain: Propose, book: PackageBook, newcomers: Container[str]) -> None:
        self.book, self.best = book, NO_FILLS
        self._plain, self._newcomers = plain, newcomers
        self._deadline = Deadline(_SEARCH_SHARE * book.terms.deadline_seconds)
        self._none = self._lots = [0] * len(book.columns)
        self._tried: dict[tuple[int, ...], Covered] = {}
        self._bound: float | None = None
        self._scenarios: tuple[Scenario, ...] = (Scenario({}, book.discount),)
        self._optimal = False

    def on_one_asset(self, chain: PackageChain) -> None:
        book = self.book
        market = replace(book.market, orders=(*book.plain.orders, *book.packages))
        chain.solve(market, book.terms, self._deadline)
        self._bound, self._scenarios = chain.optimum.surplus, chain.scenarios
        if not chain.optimum.lots:
            self._optimal = True
            return
        self._try(lots := chain.rounded(book.columns))
        self._optimal = bool(self.best.fills) and self._reaches(self._bound)
        for volume in (1, -1):  # A trade that only breaks even may leave the rest no uniform prices.
            if not self._optimal:
                gap = self._bound - float(self.best.surplus)
                found, finished = chain.in_whole_lots(gap, self._deadline.share(_COVER_SHARE), volume)
                lots = lots_of(book.columns, found)
                whole = book.as_found(found)
                if self._keep_if_better(lots, whole or book.cover(self._plain, lots, self._deadline)):
                    self._optimal = finished and whole is not None
                    break
        if not self._optimal:  # Uniform prices, or a maker's protection, may allow less.
            for divisor in (1, max(*lots, 1) + 1, 2, max(*lots, 1)):
                self._try([count // divisor for count in lots])

    def cover_youngest(self, chain: PackageChain) -> None:
        """A search finds a match with no surplus only by luck. So find the very cover that its quote had."""
        book, (*others, youngest) = self.book, self.book.market.orders
        if self._optimal or any(fill.order == youngest.id for fill in self.best.fills):
            return
        market = replace(book.market, orders=(*others, replace(youngest, price=far_limit(others, youngest))))
        eager = _PackageAuction(self._plain, PackageBook(market, book.terms), ())
        eager.on_one_asset(chain)
        orders, found = {order.id: order for order in (*book.plain.orders, *book.packages)}, Counter[Level]()
        for fill in eager.best.fills:
            order = orders[fill.order]
            found[order.contract, order.side, order.price] += int(fill.quantity // book.terms.lot)
        if covered := book.as_found(found):
            self._keep_if_better(lots_of(book.columns, found), covered)

    def across_assets(self, seen: Container[str], turn: int) -> None:
        """Where cuts do not settle it, new packages are tried one by one, or else a resting one in turn."""
        book, cuts = self.book, PackageCuts(self.book)
        new = [index for index, c in enumerate(book.columns) if any(o.id not in seen for o in c.orders)]
        small = len(book.market.orders) <= _FEW_ORDERS
        trials = _MOST_TRIALS if small else min(_MOST_LARGE_TRIALS * len(new) + 1, _MOST_TRIALS)
        try:
            for lots in (self._none, crossed(book.columns), self._each_chain_alone()):
                if tuple(lots) not in self._tried:
                    self._try(lots)
                    cuts.learn(self._tried[tuple(lots)])
            while trials and (small or self._tried[tuple(self._none)].plain.scenarios):
                lots, most = cuts.best(self._deadline)
                self._optimal = self._reaches(most)
                if tuple(lots) in self._tried or (self._optimal and self.best.fills):
                    break
                self._try(lots)
                trials = (trials - 1) * cuts.learn(self._tried[tuple(lots)])
            if not self._optimal:
                spanning = [i for i, each in enumerate(book.columns) if len(each.contract.underlyings) > 1]
                self._add_one_by_one(new or spanning[turn % max(len(spanning), 1) :][:1])
        finally:
            self._bound, self._scenarios = cuts.bound, cuts.scenarios

    def proposal(self) -> Proposal:
        if not self._optimal and tuple(self._none) not in self._tried:
            with suppress(SolverFailed):
                self._try(self._none, late=True)
        bound = float(bound_from(self.book.market, self._scenarios)) if self._bound is None else self._bound
        return replace(
            self.best,
            bound=to_bound(bound, self.best.surplus),
            status=Status.OPTIMAL if self._optimal else Status.DEADLINE,
            scenarios=self._scenarios,
            seconds=self._deadline.elapsed,
        )

    def _each_chain_alone(self) -> list[int]:
        """What the packages on each asset, or on each basket's level, would trade with that chain alone."""
        lots = list(self._none)
        for market, places, columns in chains_of(self.book):
            (chain := PackageChain()).solve(market, self.book.terms, self._deadline)
            own = chain.rounded(columns)
            if chain.optimum.lots and any(count % 1 for count in chain.optimum.lots.values()):
                found, _ = chain.in_whole_lots(chain.optimum.surplus, self._deadline.share(_COVER_SHARE))
                own = lots_of(columns, found)
            for place, count in zip(places, own, strict=True):
                lots[place] = count
        return lots

    def _add_one_by_one(self, places: Sequence[int]) -> None:
        for place in reversed(places[-_MOST_LARGE_TRIALS:]):
            start = self._lots
            for count in halvings(self.book.columns[place].lots - start[place]):
                self._try([*start[:place], start[place] + count, *start[place + 1 :]])
                if self._lots is not start:
                    break

    def _reaches(self, bound: float) -> bool:
        premiums = sum(float(fill.quantity * sum(fill.legs, abs(fill.price))) for fill in self.best.fills)
        return bound <= float(self.best.surplus) + _CLOSE * (premiums + 1)

    def _try(self, lots: list[int], late: bool = False) -> bool:
        """Whether these quantities make a match, or need none."""
        if (covered := self._tried.get(tuple(lots))) is None:
            deadline = self._deadline if late else self._deadline.share(_COVER_SHARE)
            covered = self._tried[tuple(lots)] = self.book.cover(self._plain, lots, deadline)
        return self._keep_if_better(lots, covered)

    def _keep_if_better(self, lots: list[int], covered: Covered) -> bool:
        if covered.filled is None or covered.surplus < 0:
            return False
        volume = sum(quantity for _, quantity in covered.filled)
        if (covered.surplus, volume) <= (self.best.surplus, sum(fill.quantity for fill in self.best.fills)):
            return True
        if (
            match := self._priced(covered) if any(lots) or not covered.plain.fills else covered.plain
        ) is not None:
            self.best, self._lots = match, lots
        return match is not None

    def _priced(self, covered: Covered) -> Proposal | None:
        book, plain, filled = self.book, covered.plain, covered.filled or []
        legs = {leg for order, _ in filled for leg, _ in order.contract.legs}
        scenarios = self._scenarios if len(self._scenarios) > 1 else plain.scenarios
        estimates = {leg: float(value_of(leg, scenarios)) for leg in legs}
        with exactly():
            debt = plain.offset * book.discount
        if (prices := uniform_prices(filled, debt, estimates, book.terms, self._newcomers)) is None:
            return None
        written = {order.id: order for order in book.market.orders}
        fills = tuple(fills_at(prices, [(written[o.id], q) for o, q in filled], book.terms.exchange_share))
        return replace(plain, fills=fills, surplus=covered.surplus, certificate=covered.certificate)
