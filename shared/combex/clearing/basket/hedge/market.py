"""The hedge's side of one market: its chains, what each would trade alone, and the baskets against them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain

from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import WHOLE_LOT
from combex.clearing.basket.hedge.auction import HedgeAuction, fills_order, merit
from combex.clearing.basket.hedge.chains import Chains, Offer, offer_of
from combex.clearing.basket.hedge.floor import Floor
from combex.clearing.basket.hedge.quotes import Request, hedged_prices
from combex.clearing.basket.pairs import best_pair
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.rounding import to_bound
from combex.clearing.trials import left_by
from combex.market.amounts import ZERO
from combex.market.contract import Contract
from combex.market.match import Proposal, Status
from combex.market.order import Market, Order
from combex.market.terms import Terms

_MOST_COVERED = 4  # New orders that get a search of their own in one auction. The rest wait for the next.


class HedgeMarket:
    def __init__(self) -> None:
        self.chains, self._floor, self._covered = Chains(), Floor(), set[Offer]()

    def update(self, market: Market, terms: Terms) -> None:
        self.chains.update(market, terms)

    @property
    def basket_orders(self) -> tuple[Order, ...]:
        return tuple(reversed(self.chains.youngest))

    def floor(self, deadline: Deadline) -> Proposal:
        return self._floor.propose(self.chains, deadline)

    def pending(self, market: Market, terms: Terms) -> Proposal:
        """The match that any auction of these orders finds, whatever it has seen before. It has no bound."""
        self.update(market, terms)
        deadline = Deadline(terms.deadline_seconds)
        floor = self.floor(deadline)
        with suppress(OutOfTime, SolverFailed):
            return HedgeAuction(self.chains, floor, deadline).rounded() if self.chains.baskets else floor
        return floor

    def as_quoted(self, market: Market, terms: Terms, deadline: Deadline) -> Proposal | None:
        """If the youngest basket order is at its quote, the next of the matches that the quote foresaw.

        Those are what is pending without it, and then its cover. Another match may seem better only because
        the order led the rounding to it, and could take the cover away.
        """
        order, found = self.chains.youngest[0], list[Proposal]()

        def pending(rest: Market, terms: Terms) -> Proposal:
            found.append(self.pending(rest, terms))
            return found[-1]

        try:
            rest = replace(market, orders=tuple(each for each in market.orders if each is not order))
            rest = left_by(pending, rest, replace(terms, deadline_seconds=deadline.left()))
            self.update(replace(rest, orders=(*rest.orders, order)), terms)
            floor, pair = self.floor(deadline), best_pair(replace(rest, orders=self.basket_orders), terms)
            covers = [floor, pair, HedgeAuction(self.chains, floor, deadline).cover(order)]
        except (OutOfTime, SolverFailed):
            return None
        finally:
            self.update(market, terms)
        if not (covers := [each for each in covers if fills_order(each, order)]):
            return None
        self._covered.discard(offer_of(order))
        return found[0] if found[0].fills else max(covers, key=merit)

    def propose(self, deadline: Deadline, share: float = 1) -> Proposal:
        """The floor may take all the time, and the baskets this share of what it leaves."""
        floor = self.floor(deadline)
        if not self.chains.baskets:
            return floor if floor.status is Status.OPTIMAL else self._unfinished(floor)
        with suppress(OutOfTime, SolverFailed):
            auction = HedgeAuction(self.chains, floor, deadline := deadline.share(share))
            best = auction.rounded()
            if self.chains.terms.lot >= WHOLE_LOT and auction.gains:
                best = max(best, *self._covers(auction, best, deadline), floor, key=merit)
            return auction.bounded(best)
        return self._unfinished(floor)

    def prices(
        self, contracts: Sequence[Contract], size: Decimal, deadline: Deadline
    ) -> Iterator[tuple[Request, Decimal]]:
        return hedged_prices(self.chains, self._floor, contracts, size, deadline)

    def _unfinished(self, floor: Proposal) -> Proposal:
        """With the bound that takes no solver: what each order would gain if every price ended at 0."""
        chains, bound = self.chains, 0.0
        for order in chain(chains.youngest, *chains.assets.values()):
            value = chains.discount * max(-order.contract.sign * order.contract.strike, ZERO)
            bound += float(order.quantity) * max(order.side.sign * float(order.price - value), 0)
        return replace(floor, status=Status.DEADLINE, bound=to_bound(bound, floor.surplus))

    def _covers(self, auction: HedgeAuction, best: Proposal, deadline: Deadline) -> Iterator[Proposal]:
        """For the youngest orders that have no fill. Each may fail once."""
        youngest = self.chains.youngest
        self._covered.intersection_update(map(offer_of, youngest))
        waiting = [o for o in youngest if offer_of(o) not in self._covered and not fills_order(best, o)]
        for order in waiting[:_MOST_COVERED]:
            if deadline.is_up:
                return
            yield (cover := auction.cover(order))
            if not (cover.fills or deadline.is_up):
                self._covered.add(offer_of(order))
