"""One auction of baskets against chains: start from the floor, then add cuts for as long as they can help."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from combex.clearing.basket.hedge.assets import WHOLE_LOT
from combex.clearing.basket.hedge.baskets import BasketChain, payoff_of
from combex.clearing.basket.hedge.benders import HedgePlan, optimise
from combex.clearing.basket.hedge.bound import ChainPrices, Joint
from combex.clearing.basket.hedge.chains import Chains
from combex.clearing.basket.hedge.covers import HedgeCovers
from combex.clearing.basket.hedge.lots import in_lots
from combex.clearing.basket.hedge.master import HedgeMaster, Splits, Stock
from combex.clearing.basket.hedge.position import Hedged, hand_to
from combex.clearing.certifying import write_certificate, write_part
from combex.clearing.columns import merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.pricing import NO_FILLS, price_fills
from combex.clearing.rounding import SNAP_LOTS, to_bound
from combex.market.match import Proposal, Status
from combex.market.order import Order, Side

_MOST_CELLS = 16  # A solve then takes about a second on 30 assets, and the last cuts add very little.
_SEARCH_SHARE = 0.7  # Of the time. The rest is for rounding, the certificate and the bound.
_NEAR = 0.25  # Of the surplus. Whole lots seldom meet a bound, so no fill waits to tighten one this near.
_WORTHWHILE = 1e-6  # Of the premiums traded. Rounding to fine lots may take as much.


def merit(proposal: Proposal) -> tuple[Decimal, float]:
    return proposal.surplus, sum(float(fill.quantity) for fill in proposal.fills)


def fills_order(proposal: Proposal, order: Order) -> bool:
    return any(fill.order == order.id for fill in proposal.fills)


class HedgeAuction:
    """The LP of one market, solved. In whole lots it depends on the orders alone, given the time."""

    def __init__(self, chains: Chains, floor: Proposal, deadline: Deadline) -> None:
        self._chains, self._floor, self._deadline = chains, floor, deadline
        columns = chains.basket_columns()
        self._stock = stock = chains.stock(columns, chains.assets)
        self._others = [BasketChain(*each) for each in list(columns.items())[len(stock.baskets) :]]
        for chain in stock.assets if stock.terms.lot >= WHOLE_LOT else ():
            chain.cuts.clear()
        search = Deadline(_SEARCH_SHARE * deadline.remaining)
        self._master, self._plan, self._duals = _solve(stock, _first_splits(stock, chains.youngest), search)
        self.gains = _gains(self._master, self._plan)

    def rounded(self) -> Proposal:
        """A match that is no worse than the floor."""
        best = self._floor
        if self._plan and self.gains:
            for hedged in in_lots(self._master, self._plan, float(best.surplus), self._deadline):
                best = _better(best, hedged, self._duals)
                if best is not self._floor and self._deadline.is_up:
                    break
        return best

    def cover(self, order: Order) -> Proposal:
        """The very cover that a quote found before this order came, or no fills if it does not pay."""
        chains, series, best = self._chains, (order.contract, order.side), NO_FILLS
        rivals = [each for each in reversed(chains.youngest) if (each.contract, each.side) == series]
        queue = merge_orders(rivals, chains.terms.lot)
        covers = HedgeCovers(chains, [series], order.quantity, order)
        for hedged in covers.in_whole_lots(*series, self._deadline):
            best = _better(best, hand_to(queue, hedged, chains.terms.lot), self._duals)
        return best

    def bounded(self, best: Proposal) -> Proposal:
        stock = self._stock
        premiums = sum(float(fill.quantity * fill.price) for fill in best.fills)
        enough = float(best.surplus) + _WORTHWHILE * (premiums + 1)
        goal = enough + _NEAR * float(best.surplus) * (stock.terms.lot >= WHOLE_LOT)
        bound, joint = _bound(self._duals, [*stock.baskets, *self._others], goal, self._deadline)
        # Where the bound is what the assets' chains gain alone in fractions, no basket can add to the floor.
        apart = -sum(chain.first_cut.constant for chain in stock.assets)
        alone = self._floor.status is Status.OPTIMAL and not self.gains
        alone &= bound <= apart + _WORTHWHILE * (apart + 1)
        return replace(
            best,
            bound=to_bound(bound, best.surplus),
            status=Status.OPTIMAL if bound <= enough or alone else Status.DEADLINE,
            scenarios=joint.scenarios(stock),
        )


def _solve(
    stock: Stock, splits: Splits, deadline: Deadline
) -> tuple[HedgeMaster, HedgePlan | None, ChainPrices]:
    master = HedgeMaster(stock, splits)
    plan, duals = optimise(master, deadline), ChainPrices(master)
    master.keep_cuts()
    with suppress(SolverFailed):
        while plan and not deadline.is_up and (finer := _next_splits(master, duals)):
            refined = HedgeMaster(stock, finer)
            if not (improved := optimise(refined, deadline)) or (
                deadline.is_up and improved.value < plan.value
            ):
                break
            master, plan, duals = refined, improved, ChainPrices(refined)
            master.keep_cuts()
    return master, plan, duals


def _first_splits(stock: Stock, youngest: Sequence[Order]) -> Splits:
    """At the youngest bid, as its quote had it."""
    bid = next((payoff_of(order.contract) for order in youngest if order.side is Side.BUY), None)
    return [
        [chain.exact_knots.index(bid.kink)]
        if bid and bid.basket == chain.basket and bid.kink in chain.exact_knots
        else []
        for chain in stock.baskets
    ]


def _next_splits(master: HedgeMaster, duals: ChainPrices) -> Splits | None:
    """Add a cut at the bid that the LP overprices most, by the highest price that the assets allow it."""
    stock, best, found = master.stock, 0.0, None
    for index, (chain, shares, prices) in enumerate(
        zip(stock.baskets, stock.weights, duals.baskets, strict=True)
    ):
        places, options = master.splits[index], chain.options
        if len(master.cells) // (len(places) + 1) * (len(places) + 2) > _MOST_CELLS:
            continue
        highest = options.values(duals.comonotone(shares).of_basket(shares))
        excess = np.minimum(options.values(prices), options.prices * (1 + 2 * _WORTHWHILE)) - highest
        open_bids = (
            (options.signs > 0) & ~np.isin(chain.places, places) & (excess > _WORTHWHILE * options.prices)
        )
        gains = excess * options.lots * open_bids
        if gains.max() > best:
            best, place = float(gains.max()), int(chain.places[gains.argmax()])
            found = [*master.splits[:index], sorted([*places, place]), *master.splits[index + 1 :]]
    return found


def _gains(master: HedgeMaster, plan: HedgePlan | None) -> bool:
    """Whether any basket trades in fractions."""
    return plan is not None and bool(
        (plan.point[np.concatenate(master.fills)] > SNAP_LOTS * master.lot).any()
    )


def _better(best: Proposal, hedged: Hedged, duals: ChainPrices) -> Proposal:
    if (hedged.surplus, sum(float(quantity) for _, quantity in hedged.filled)) <= merit(best):
        return best
    prices = duals.estimates({order.contract for order, _ in hedged.filled})
    if not (fills := price_fills(hedged.filled, prices, hedged.debt, duals.stock.terms.exchange_share)):
        return best
    certificate = write_certificate([write_part(hedged.part)] if hedged.part else [])
    return replace(best, fills=fills, offset=hedged.offset, surplus=hedged.surplus, certificate=certificate)


def _bound(
    duals: ChainPrices, baskets: Sequence[BasketChain], enough: float, deadline: Deadline
) -> tuple[float, Joint]:
    stock = duals.stock
    joint = duals.comonotone(stock.weights[:1].sum(axis=0))
    best = joint.bound(stock, baskets), joint
    if best[0] > enough and not deadline.is_up:
        joint = duals.rearranged(deadline)
        best = min(best, (joint.bound(stock, baskets), joint), key=lambda each: each[0])
    return best
