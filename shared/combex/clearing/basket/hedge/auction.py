"""One auction of baskets against chains: start from the floor, then add cuts for as long as they can help."""

from collections.abc import Iterator, Sequence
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
from combex.clearing.basket.hedge.position import Hedged
from combex.clearing.certifying import write_certificate, write_part
from combex.clearing.deadline import Deadline
from combex.clearing.failure import SolverFailed
from combex.clearing.pricing import price_fills, surplus_of
from combex.clearing.rounding import SNAP_LOTS, to_bound
from combex.market.match import Proposal, Status
from combex.market.order import Order, Side

_MOST_CELLS = 16  # A solve then takes about a second on 30 assets, and the last cuts add very little.
_SEARCH_SHARE = 0.7  # Of the time. The rest is for rounding, the certificate and the bound.
_WORTHWHILE = 1e-6  # Of the premiums traded. Rounding to fine lots may take as much.
_MOST_COVERED = 4  # New orders that get a search of their own in one auction. The rest wait for the next.


def merit(proposal: Proposal) -> tuple[Decimal, float]:
    return proposal.surplus, sum(float(fill.quantity) for fill in proposal.fills)


class HedgeAuction:
    def __init__(self) -> None:
        self._covered: set[str] = set()

    def improve(self, chains: Chains, floor: Proposal, deadline: Deadline) -> Proposal:
        """A match that is no worse than `floor`, with a bound."""
        columns = chains.basket_columns()
        stock = chains.stock(columns, chains.assets)
        others = [BasketChain(*each) for each in list(columns.items())[len(stock.baskets) :]]
        search = Deadline(_SEARCH_SHARE * deadline.remaining)
        master, plan, duals = _solve(stock, _first_splits(stock, chains.youngest), search)
        best, gains = floor, _gains(master, plan)
        if plan and gains:
            for hedged in in_lots(master, plan, float(floor.surplus), deadline):
                best = _better(best, hedged, duals)
        if stock.terms.lot >= WHOLE_LOT and gains:
            for hedged in self._cover_new_orders(chains, best, deadline):
                best = _better(best, hedged, duals)
        premiums = sum(float(fill.quantity * fill.price) for fill in best.fills)
        enough = float(best.surplus) + _WORTHWHILE * (premiums + 1)
        bound, joint = _bound(duals, [*stock.baskets, *others], enough, deadline)
        # Where the bound is what the assets' chains gain alone in fractions, no basket can add to the floor.
        apart = -sum(chain.first_cut.constant for chain in stock.assets)
        alone = floor.status is Status.OPTIMAL and not gains and bound <= apart + _WORTHWHILE * (apart + 1)
        return replace(
            best,
            bound=to_bound(bound, best.surplus),
            status=Status.OPTIMAL if bound <= enough or alone else Status.DEADLINE,
            scenarios=joint.scenarios(stock),
        )

    def _cover_new_orders(self, chains: Chains, best: Proposal, deadline: Deadline) -> Iterator[Hedged]:
        """The very covers that quotes found before these orders came. Each may fail once."""
        self._covered &= {order.id for order in chains.youngest}
        tried = self._covered | {fill.order for fill in best.fills}
        waiting = [order for order in chains.youngest if order.id not in tried]
        for order in waiting[:_MOST_COVERED]:
            contract, side = order.contract, order.side
            found = HedgeCovers(chains, [(contract, side)], order.quantity, order).in_whole_lots(
                contract, side, deadline
            )
            pays = False
            for hedged in found:
                filled = [(each if each.id else order, quantity) for each, quantity in hedged.filled]
                yield (hedged := hedged._replace(filled=filled, surplus=surplus_of(filled, hedged.debt)))
                pays |= hedged.surplus >= 0
            if not (pays or deadline.is_up):
                self._covered.add(order.id)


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
