"""What it costs to cover one order. Quotes and auctions share this, so that a quote is honoured."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from combex.clearing.basket.hedge.baskets import payoff_of
from combex.clearing.basket.hedge.benders import HedgePlan, optimise
from combex.clearing.basket.hedge.chains import Chains
from combex.clearing.basket.hedge.lots import in_lots
from combex.clearing.basket.hedge.master import HedgeMaster, Splits
from combex.clearing.basket.hedge.position import Hedged, hand_to
from combex.clearing.columns import Column
from combex.clearing.deadline import Deadline
from combex.clearing.rounding import SNAP_LOTS
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side

_PART_LOTS = 2  # The auction may round another cover of the same cost, with more part lots than this one.


class Cost(NamedTuple):
    """Of a cover in fractions. A sale's is negative."""

    least: float
    rounding: float
    """Enough to round it to fine lots."""
    ratio: float
    """The most lots of any asset that it hedges."""


class HedgeCovers:
    """For orders of one size on one basket. Each is a column of no price, made to fill in its turn."""

    def __init__(
        self,
        chains: Chains,
        wanted: Sequence[tuple[Contract, Side]],
        size: Decimal,
        without: Order | None = None,
    ) -> None:
        with exactly():
            self._lots = int(size // chains.terms.lot)
        basket, columns = payoff_of(wanted[0][0]).basket, chains.basket_columns(without)
        resting = columns.pop(basket, [])
        probes = [Column(c, side, ZERO, self._lots, [Order("", side, c, size, ZERO)]) for c, side in wanted]
        self._places = {each: len(resting) + index for index, each in enumerate(wanted)}
        self._stock = chains.stock({basket: [*resting, *probes], **columns})
        self._masters: dict[Side, tuple[HedgeMaster, float]] = {}

    def cost(self, contract: Contract, side: Side, deadline: Deadline) -> Cost | None:
        if side not in self._masters or self._masters[side][0].is_crowded:
            master = self._master(contract, side, warm=True)
            resting = optimise(master, deadline) if self._may_rest else None
            self._masters[side] = master, _worth(master, resting)[0] if resting else 0.0
        master, resting_worth = self._masters[side]
        with self._filling(master, contract, side):
            plan = optimise(master, deadline)
            master.keep_cuts()
        if plan is None:
            return None
        worth, rounding = _worth(master, plan)
        ratio = float(np.abs(plan.point[master.ratios]).max()) / master.lot
        return (
            Cost(max(resting_worth, 0) - worth, _PART_LOTS * rounding, ratio) if np.isfinite(worth) else None
        )

    def in_whole_lots(self, contract: Contract, side: Side, deadline: Deadline) -> list[Hedged]:
        """Matches in which an order with no id or price fills. They depend on the orders alone."""
        master = self._master(contract, side, warm=False)
        with self._filling(master, contract, side):
            plan = optimise(master, deadline)
            found = list(in_lots(master, plan, -np.inf, deadline)) if plan else []
        probe = self._stock.baskets[0].columns[self._places[contract, side]]
        return [hand_to([probe], hedged, self._stock.terms.lot) for hedged in found]

    @property
    def _may_rest(self) -> bool:
        """Whether the other orders might have a surplus of their own, which is not the new order's."""
        baskets, assets = self._stock.baskets, self._stock.assets
        return sum(len(chain.columns) for chain in baskets) > len(self._places) or any(
            c.may_cross for c in assets
        )

    def _master(self, contract: Contract, side: Side, warm: bool) -> HedgeMaster:
        master = HedgeMaster(self._stock, self._splits(contract, side), warm)
        for place in self._places.values():
            master.limit(int(master.fills[0][place]), 0, 0)
        return master

    def _splits(self, contract: Contract, side: Side) -> Splits:
        """A cut helps only at a strike that the exchange sells."""
        place = int(self._stock.baskets[0].places[self._places[contract, side]])
        return [[place] if side is Side.BUY else [], *([] for _ in self._stock.baskets[1:])]

    @contextmanager
    def _filling(self, master: HedgeMaster, contract: Contract, side: Side) -> Iterator[None]:
        """Orders on the same side of the same contract stay out, since they could share no price with it."""
        master.split(self._splits(contract, side))
        with master.trial():
            for column, fill in zip(self._stock.baskets[0].columns, master.fills[0].tolist(), strict=True):
                if column.side is side and column.contract == contract:
                    size = 0.0 if column.price else self._lots * master.lot
                    master.limit(fill, size, size)
            yield


def _worth(master: HedgeMaster, plan: HedgePlan) -> tuple[float, float]:
    """The plan's surplus, and the most that rounding its fills safely can take from that."""
    stock, point = master.stock, plan.point
    worth, premiums = plan.value - float(master.bonus @ point), 0.0
    for basket, fills in zip(stock.baskets, master.fills, strict=True):
        lots = point[fills] / master.lot
        premiums += float(basket.options.prices @ (np.abs(lots - np.rint(lots)) > SNAP_LOTS))
    hedges = zip(stock.assets, stock.weights.T @ point[master.ratios].T, point[master.shifts], strict=True)
    for chain, slopes, shifts in hedges:
        chain.price(slopes, shifts)
        bonus, parts = chain.understated()
        worth, premiums = worth - bonus, premiums + parts
    return worth, premiums * master.lot
