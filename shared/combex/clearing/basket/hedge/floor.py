"""What each chain would trade alone. A basket's chain is cleared as that of an asset, whatever its width."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import chain

from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import AssetChain
from combex.clearing.basket.hedge.baskets import Basket, is_signed, payoff_of
from combex.clearing.basket.hedge.chains import Chains
from combex.clearing.certifying import Separable, separate, to_kink, write_certificate, write_part
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.pricing import NO_FILLS
from combex.clearing.single.market import SingleMarket
from combex.market.amounts import PLACES, ZERO, exactly, plain
from combex.market.check import net_sales
from combex.market.contract import Contract
from combex.market.match import Proposal, Quote, Status
from combex.market.order import Market, Order
from combex.market.rejection import Rejected
from combex.market.terms import Terms

_LEVEL = "LEVEL"
_FAR_PREMIUMS = 100
"""A level that can be under 0 is counted from so many premiums under its lowest kink. A match that loses
further down then pays at no price near those bid, and the certificate would refuse one that did."""

_Cleared = tuple[Proposal, list[bytes]]


class Floor:
    """A chain is cleared again only when its orders or the terms change."""

    def __init__(self) -> None:
        self._markets: dict[str | Basket, SingleMarket] = {}
        self._cleared: dict[str | Basket, tuple[Terms, list[Order], _Cleared]] = {}

    def propose(self, chains: Chains, deadline: Deadline) -> Proposal:
        """Its bound is only its surplus. Its status says whether each chain alone was cleared in full.

        Baskets go first, since in an exchange each asset's chain has an auction of its own too.
        """
        books: dict[str | Basket, list[Order]] = dict(chain(chains.baskets.items(), chains.assets.items()))
        self._markets = {key: market for key, market in self._markets.items() if key in books}
        known, self._cleared, results = self._cleared, {}, []
        for key, orders in books.items():
            if key in known and known[key][:2] == (chains.terms, orders):
                result = known[key][2]
            else:
                result = self._clear(key, orders, chains, deadline)
            if result[0].status is Status.OPTIMAL:
                self._cleared[key] = chains.terms, orders, result
            results.append(result)
        return _join(results)

    def quote(
        self, chains: Chains, contracts: Sequence[Contract], size: Decimal, deadline: Deadline
    ) -> list[Quote]:
        """For contracts on one asset or basket, from its own chain. Empty where that has nothing to go by."""
        basket, named = payoff_of(contracts[0]).basket, contracts[0].underlyings
        key: str | Basket = basket
        if len(named) == 1:
            key, levels = named[0], list(contracts)
            market = Market(contracts[0].expiry, named, tuple(chains.assets[named[0]]))
        elif is_signed(basket) or basket not in chains.baskets:
            return []
        else:
            try:
                market, levels = on_level(chains.baskets[basket], contracts)
            except Rejected:
                return []
        terms = replace(chains.terms, deadline_seconds=deadline.left())
        quotes = self._market(key).quote(market, levels, size, terms)
        return [replace(quote, contract=contract) for quote, contract in zip(quotes, contracts, strict=True)]

    def _clear(self, key: str | Basket, orders: list[Order], chains: Chains, deadline: Deadline) -> _Cleared:
        unfinished: _Cleared = replace(NO_FILLS, status=Status.DEADLINE), []
        if not orders or deadline.is_up:
            return unfinished if orders else (NO_FILLS, [])
        terms = replace(chains.terms, deadline_seconds=max(deadline.remaining, 1e-9))
        try:
            if isinstance(key, str):
                market = Market(orders[0].contract.expiry, (key,), tuple(orders))
            else:
                market, _ = on_level(orders, ())
            if not _may_cross(key, market, chains):
                return NO_FILLS, []
            proposal = self._market(key).propose(market, terms)
        except (Rejected, SolverFailed):  # It costs only this chain.
            return unfinished
        by_id = {order.id: order for order in orders}
        sold = net_sales((by_id[fill.order], fill.quantity) for fill in proposal.fills)
        if not (legs := [(to_kink(contract), quantity) for contract, quantity in sold.items() if quantity]):
            return proposal, []
        proof = Separable(separate(legs) or ()).prove()
        return (proposal, [write_part(proof[0])]) if proof and proof[1] <= proposal.offset else unfinished

    def _market(self, key: str | Basket) -> SingleMarket:
        if key not in self._markets:
            self._markets[key] = SingleMarket()
        return self._markets[key]


def _may_cross(key: str | Basket, market: Market, chains: Chains) -> bool:
    """A dense LP rules most chains out in a fraction of the time that an auction takes."""
    try:
        if isinstance(key, str):
            return chains.asset(key).may_cross
        return AssetChain(market.orders, chains.terms, chains.discount).may_cross
    except SolverFailed:
        return True


def on_level(orders: Sequence[Order], others: Sequence[Contract]) -> tuple[Market, list[Contract]]:
    """The same payoffs, on an asset whose price is the basket's level. `Rejected` if they are too large."""
    payoffs = {each: payoff_of(each) for each in (*(order.contract for order in orders), *others)}
    unit = Fraction(math.gcd(*(int(each.slope * 10**PLACES) for each in payoffs.values())), 10**PLACES)
    slopes = {contract: int(each.slope / unit) for contract, each in payoffs.items()}
    lowest = 0
    if is_signed(payoffs[orders[0].contract].basket):
        premium = max(order.price / abs(slopes[order.contract]) for order in orders)
        lowest = math.floor(min(each.kink for each in payoffs.values()) * unit) - math.ceil(
            _FAR_PREMIUMS * premium
        )
    levels = {}
    with exactly():
        for contract, slope in slopes.items():
            constant = slope * lowest - contract.sign * contract.strike
            kind, weight = ("put", -slope) if constant > 0 else ("call", slope)
            levels[contract] = Contract(kind, {_LEVEL: weight}, abs(constant), contract.expiry)
    moved = tuple(replace(order, contract=levels[order.contract]) for order in orders)
    return Market(orders[0].contract.expiry, (_LEVEL,), moved), [levels[contract] for contract in others]


def _join(results: Iterable[_Cleared]) -> Proposal:
    """The worst case of a sum is at most the sum of the worst cases."""
    proposals, parts = zip(*results, strict=True)
    finished = all(each.status is Status.OPTIMAL for each in proposals)
    with exactly():
        surplus = Decimal(plain(sum((each.surplus for each in proposals), ZERO)))
        offset = Decimal(plain(sum((each.offset for each in proposals), ZERO)))
    fills = tuple(fill for each in proposals for fill in each.fills)
    return replace(
        NO_FILLS,
        fills=fills,
        offset=offset,
        surplus=surplus,
        bound=surplus,
        status=Status.OPTIMAL if finished else Status.DEADLINE,
        certificate=write_certificate(part for own in parts for part in own)
        if fills
        else NO_FILLS.certificate,
    )
