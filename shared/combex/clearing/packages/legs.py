"""The best match in which the packages trade given quantities. The usual solvers see only the net legs."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, Decimal
from fractions import Fraction
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from combex.clearing.certifying import (
    Separable,
    certify_one_asset,
    separate,
    to_kink,
    write_certificate,
    write_part,
)
from combex.clearing.columns import Column, Filled, allocate, merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.packages.chain import lots_of
from combex.clearing.pricing import NO_FILLS, surplus_of
from combex.clearing.rounding import to_offset
from combex.clearing.single.lp.matching import Level
from combex.clearing.trials import Propose
from combex.market.amounts import ONE, TICK, WHOLE_DIGITS, ZERO, exactly, to_tick
from combex.market.check import net_sales
from combex.market.contract import Contract
from combex.market.match import UNCERTIFIED, Proposal
from combex.market.order import Market, Order, Side, as_listed
from combex.market.package import Package
from combex.market.terms import OffsetRule, Terms
from combex.market.worst_case import liabilities

_DEAR = 4  # Times the top strike and price: above what any cover costs, and within the solvers' precision.
_SHAVED = Decimal("0.0001")  # The most of a sale that a solver's rounding to fine lots holds back.


class Covered(NamedTuple):
    """`plain` is the match with `stand_ins` for the legs. `filled` is None where it leaves one short."""

    plain: Proposal
    stand_ins: list[Order]
    filled: Filled | None
    surplus: Decimal
    certificate: msgspec.Raw


class _Parts(msgspec.Struct):
    parts: list[msgspec.Raw]


class PackageBook:
    """A market, parted into its plain orders and its packages' columns, each the way that it is listed."""

    def __init__(self, market: Market, terms: Terms) -> None:
        self.market, self.terms, self.discount = market, terms, terms.discount(market.expiry)
        self.plain = replace(
            market, orders=tuple(o for o in market.orders if type(o.contract) is not Package)
        )
        self.packages = [as_listed(order) for order in market.orders if type(order.contract) is Package]
        self.columns: list[Column] = merge_orders(self.packages, terms.lot)

    def cover(self, propose: Propose, lots: Sequence[int], deadline: Deadline) -> Covered:
        """A leg that the exchange sells is bid for above any cover's cost. One that it buys is free."""
        taken = allocate(self.columns, lots, self.terms.lot)
        needed = {leg: quantity for leg, quantity in net_sales(taken).items() if quantity}
        covered = self._cover(propose, taken, needed, ZERO, deadline)
        if covered.filled is None and max(needed.values()) * _SHAVED >= self.terms.lot:
            traded = {fill.order: fill.quantity for fill in covered.plain.fills}
            bids = (order for order in covered.stand_ins if order.side is Side.BUY)
            if all(traded.get(order.id, ZERO) >= (1 - _SHAVED) * order.quantity for order in bids):
                return self._cover(propose, taken, needed, _SHAVED, deadline)
        return covered

    def as_found(self, found: Mapping[Level, int]) -> Covered | None:
        """On one asset, just these lots of each level. None if that can lose, or exceeds an allowance."""
        columns = [*self.columns, *merge_orders(self.plain.orders, self.terms.lot)]
        filled = allocate(columns, lots_of(columns, found), self.terms.lot)
        traded, sold = {order.id: quantity for order, quantity in filled}, net_sales(filled)
        points, slope = liabilities(sold)
        worst, free = max(owed for _, owed in points), self.terms.offset is OffsetRule.FREE
        if (
            slope > 0
            or (worst > 0 and not free)
            or any(a.used(traded) > a.quantity for a in self.plain.allowances)
        ):
            return None
        offset = to_offset(Fraction(worst)) if free else ZERO
        with exactly():
            surplus = surplus_of(filled, offset * self.discount)
        return Covered(replace(NO_FILLS, offset=offset), [], filled, surplus, certify_one_asset(sold))

    def _cover(
        self,
        propose: Propose,
        taken: Filled,
        needed: Mapping[Contract, Decimal],
        more: Decimal,
        deadline: Deadline,
    ) -> Covered:
        lot, dear = self.terms.lot, dear_price(self.plain.orders, list(needed)) if needed else ZERO
        with exactly():
            stand_ins = [
                Order(f"\0{index}", Side.BUY, leg, quantity + math.floor(quantity * more // lot) * lot, dear)
                if quantity > 0
                else Order(f"\0{index}", Side.SELL, leg, -quantity, TICK)
                for index, (leg, quantity) in enumerate(needed.items())
            ]
        market = replace(self.plain, orders=(*self.plain.orders, *stand_ins))
        plain = propose(market, replace(self.terms, deadline_seconds=max(deadline.remaining, 1e-9)))
        traded = {fill.order: fill.quantity for fill in plain.fills}
        with exactly():
            spare = {o.contract: o.side.sign * traded.pop(o.id, ZERO) - needed[o.contract] for o in stand_ins}
            if any(quantity < 0 for quantity in spare.values()):
                return Covered(plain, stand_ins, None, ZERO, UNCERTIFIED)
            filled = [
                *taken,
                *((order, traded[order.id]) for order in self.plain.orders if order.id in traded),
            ]
            surplus = surplus_of(filled, plain.offset * self.discount)
        return Covered(plain, stand_ins, filled, surplus, _with_purchases(plain, spare))


def dear_price(orders: Sequence[Order], legs: Sequence[Contract]) -> Decimal:
    contracts = [*legs, *(leg for order in orders for leg, _ in order.contract.legs)]
    weight = max(ONE, *(abs(weight) for leg in legs for _, weight in leg.weights))
    top = max(each.strike for each in contracts) + max((abs(order.price) for order in orders), default=ONE)
    assets = max(len(leg.underlyings) for leg in legs) if any(not leg.strike for leg in legs) else 1
    return to_tick(min(_DEAR * top * weight * assets, Decimal(10**WHOLE_DIGITS - 1)), ROUND_CEILING)


def far_limit(others: Sequence[Order], order: Order) -> Decimal:
    """A limit at which the order fills, if the others can cover it at all."""
    legs = order.contract.legs
    far = (
        order.side.sign * dear_price(others, [leg for leg, _ in legs]) * sum(abs(ratio) for _, ratio in legs)
    )
    return far if len(legs) > 1 else max(far, TICK)


def _with_purchases(plain: Proposal, spare: Mapping[Contract, Decimal]) -> msgspec.Raw:
    """The exchange owns more of these legs than the solver's match needed, and options owned cost nothing."""
    parts = (
        [bytes(part) for part in msgspec.json.decode(plain.certificate, type=_Parts).parts]
        if plain.fills
        else []
    )
    for leg, quantity in spare.items():
        if quantity and (
            proof := Separable(separate([(to_kink(leg), quantity.copy_negate())]) or ()).prove()
        ):
            parts.append(write_part(proof[0]))
    return write_certificate(parts)
