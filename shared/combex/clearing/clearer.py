"""The entry point to clearing: picks the mechanism for a market, and keeps its solver warm."""

from collections import OrderedDict
from collections.abc import Collection, Container, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from combex.certificate.accept import check
from combex.clearing.accounts.protection import propose_within
from combex.clearing.accounts.quotes import quote_within
from combex.clearing.accounts.self_trades import propose_without_self_trades
from combex.clearing.deadline import Deadline
from combex.clearing.pricing import favour_newcomers
from combex.clearing.repricing import reprice
from combex.clearing.single.market import SingleMarket
from combex.clearing.trials import left_by
from combex.clearing.trials import take_out as take_out
from combex.market.amounts import ONE, exactly, parse_positive, plain
from combex.market.contract import Contract
from combex.market.match import Match, Outdated, Proposal, Quote
from combex.market.order import Market, Order
from combex.market.package import Package
from combex.market.rejection import Code, Rejected
from combex.market.terms import Terms

if TYPE_CHECKING:
    from combex.clearing.basket import BasketMarket
    from combex.clearing.packages.market import PackageMarket

_WARM_MARKETS = 256  # Bounds memory. A market that drops out only starts cold.


class Clearer:
    """Clears and quotes markets. Warm state only saves time. Use one clearer in one thread at a time."""

    def __init__(self) -> None:
        self._warm: OrderedDict[tuple[date, tuple[str, ...]], SingleMarket | BasketMarket] = OrderedDict()
        self._packages: dict[tuple[date, tuple[str, ...]], PackageMarket] = {}

    def propose(
        self, market: Market, terms: Terms, newcomers: Collection[str] = (), outdated: Outdated | None = None
    ) -> Proposal:
        """The best match that the solver can find, for a keeper to check. May raise `SolverFailed`.

        `newcomers` are the ids of the orders that get the surplus under resting pricing. An `outdated` match
        is only priced again, where these orders can take the places of its own.
        """
        within = partial(self._propose_within, newcomers=frozenset(newcomers), outdated=outdated)
        proposal = propose_without_self_trades(within, market, terms, lambda _: Clearer()._propose_within)
        return favour_newcomers(proposal, market, terms, frozenset(newcomers))

    def clear(self, market: Market, terms: Terms) -> Match:
        """Propose a match, and check it and its certificate."""
        deadline = Deadline(terms.deadline_seconds)
        proposal = self.propose(market, terms)
        orders = {order.id: order for order in market.orders} if proposal.fills else {}
        match = check(proposal, orders, terms)
        return replace(match, seconds=deadline.elapsed)

    def quote(
        self,
        market: Market,
        contracts: Sequence[Contract],
        size: Decimal,
        terms: Terms,
        *,
        in_full: bool = False,
    ) -> list[Quote]:
        """Take out what would trade, then give each contract's best bid and ask for `size`.

        The price is the average over the whole size, and an order at that limit trades. Where later lots
        cost more than earlier ones it trades only in part; `in_full` gives the limit at which
        all of it trades.
        """
        _check_request(market, contracts, size, terms.lot)
        if any(type(each) is Package for each in contracts) or _has_packages(market):
            return self._quote_with_packages(market, contracts, size, terms, in_full)
        mechanism = self._mechanism(market, terms)
        if isinstance(mechanism, SingleMarket):
            market, deadline = self.remainder(market, terms), Deadline(terms.deadline_seconds)
        else:
            deadline = Deadline(terms.deadline_seconds)
            half = replace(terms, deadline_seconds=terms.deadline_seconds / 2)
            market = left_by(partial(propose_within, mechanism.pending), market, half)

        def in_time_left() -> Terms:
            return replace(terms, deadline_seconds=max(deadline.remaining, terms.deadline_seconds / 10))

        def quote(orders: Market) -> list[Quote]:
            return mechanism.quote(orders, contracts, size, in_time_left(), in_full)

        if not market.allowances:
            return quote(market)
        return quote_within(mechanism.propose, quote, market, contracts, size, in_time_left(), in_full)

    def remainder(self, market: Market, terms: Terms) -> Market:
        """What rests in the market once everything that would trade has traded, within one deadline."""
        return left_by(self.propose, market, terms)

    def warm_up(self, combo: bool) -> None:
        """Import and compile now, so that no auction spends its time on it."""
        contract = Contract("call", "A", 1, date.max)
        orders = tuple(Order.parse(side, side, contract, 1, 1) for side in ("buy", "sell"))
        market = Market(date.max, ("A",), orders)
        for terms in (Terms(), Terms(lot=ONE)):
            Clearer().quote(market, [contract], ONE, terms)
        Clearer().propose(market, Terms(deadline_seconds=1e-9))  # Out of time at once, it tries pairs.
        spread = Order.parse("spread", "buy", f"{contract} - C(A, 2, {date.max})", 1, 1)
        Clearer().propose(replace(market, orders=(*orders, spread)), Terms(lot=ONE))
        if combo:
            from combex.clearing.basket import warm_up

            warm_up()

    def _propose_within(
        self, market: Market, terms: Terms, newcomers: Container[str] = (), outdated: Outdated | None = None
    ) -> Proposal:
        if outdated and (repriced := reprice(outdated, market, terms)):
            return repriced
        plain = partial(propose_within, self._mechanism(market, terms).propose)
        if not _has_packages(market):
            return plain(market, terms)
        return self._package_market(market).propose(plain, market, terms, newcomers)

    def _package_market(self, market: Market) -> "PackageMarket":
        from combex.clearing.packages.market import PackageMarket  # It imports numba.

        if (key := (market.expiry, market.underlyings)) not in self._packages:
            self._packages = {each: kept for each, kept in self._packages.items() if each in self._warm}
            self._packages[key] = PackageMarket()
        return self._packages[key]

    def _quote_with_packages(
        self, market: Market, contracts: Sequence[Contract], size: Decimal, terms: Terms, in_full: bool
    ) -> list[Quote]:
        from combex.clearing.packages.quotes import quote_with_packages

        market = self.remainder(market, terms)
        quote = partial(self.quote, size=size, terms=terms, in_full=in_full)
        chain = self._package_market(market).chain
        return quote_with_packages(
            self._propose_within, quote, chain, market, contracts, size, terms, in_full
        )

    def _mechanism(self, market: Market, terms: Terms) -> "SingleMarket | BasketMarket":
        key = (market.expiry, market.underlyings)
        if key not in self._warm:
            for expired in [each for each in self._warm if each[0] < (terms.as_of or date.min)]:
                del self._warm[expired]
            self._warm[key] = _new_mechanism(market)
            if len(self._warm) > _WARM_MARKETS:
                self._warm.popitem(last=False)
        self._warm.move_to_end(key)
        return self._warm[key]


def _new_mechanism(market: Market) -> "SingleMarket | BasketMarket":
    if len(market.underlyings) == 1:
        return SingleMarket()
    from combex.clearing.basket import BasketMarket  # numba is slow to import, and one asset seldom needs it.

    return BasketMarket()


def _has_packages(market: Market) -> bool:
    return Package in {type(order.contract) for order in market.orders}


def _check_request(market: Market, contracts: Sequence[Contract], size: Decimal, lot: Decimal) -> None:
    with exactly():
        if parse_positive(size, "size") % lot:
            reason = f"size {plain(size)} must be a whole number of lots of {plain(lot)}"
            raise Rejected(Code.INVALID_VALUE, "size", reason)
    underlyings = set(market.underlyings)
    for contract in contracts:
        if contract.expiry != market.expiry or not underlyings.issuperset(contract.underlyings):
            raise Rejected(Code.INVALID_VALUE, "contract", f"{contract} does not belong to this market")
