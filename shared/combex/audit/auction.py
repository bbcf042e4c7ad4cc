"""One auction as a document that stands alone, and the rules that its match must meet."""

from collections.abc import Container, Mapping, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, Context, Decimal, Inexact, InvalidOperation, localcontext
from fractions import Fraction

from msgspec import Struct

from combex.audit.bound import find_bound, is_evidence
from combex.audit.discrepancy import Discrepancy, at, require
from combex.audit.liability import find_liability
from combex.audit.resting import check_resting_prices
from combex.certificate import checker
from combex.certificate.integers import Invalid
from combex.market.amounts import TICK, ZERO, plain
from combex.market.contract import Contract
from combex.market.match import UNCERTIFIED, Fill, Match
from combex.market.order import Allowance, Order, Side
from combex.market.package import Package
from combex.market.rejection import quoted
from combex.market.terms import OffsetRule, Pricing, Terms

FORMAT = 1
NEGLIGIBLE_GAP = Decimal("0.00001")
"""Of the premiums at the filled limits. Rounding to the default lot costs about a tenth of this."""

_EXACT = Context(prec=5000, traps=[Inexact, InvalidOperation])
_ROUNDING = Context(prec=5000)
_MAX_DIGITS = 500  # Above the 400 that the keeper's check allows.

Filled = Sequence[tuple[Order, Fill]]


class AuctionRecord(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A public format. It names no accounts."""

    format: int
    match_id: str
    time: datetime
    terms: Terms
    orders: tuple[Order, ...]
    """What the auction could trade. Orders in one contract are listed oldest first."""
    only_filled: bool
    """The history behind the auction was trimmed, so `orders` lacks those that did not trade."""
    match: Match
    newcomers: tuple[str, ...] = ()
    """Under resting pricing, the filled orders that were not resting before the auction."""
    allowances: tuple[Allowance, ...] = ()
    """What makers' protections left for this auction."""


class Verdict(Struct, frozen=True):
    worst_case_proved: bool
    gap: Decimal | None
    """No match had a surplus more than this above the one that traded. None without the whole market."""
    best: bool
    """The gap is negligible."""
    gap_unknown: bool = False
    """The match records no scenarios to bound it with, so `gap` is true but says nothing of the match."""


def verify(record: AuctionRecord, effort: int = 1) -> Verdict:
    """Raise `Discrepancy` unless the match kept every rule. `effort` is for those with no certificate."""
    match, terms = record.match, record.terms
    with at(f"match {quoted(record.match_id)}"), localcontext(_EXACT):
        _check_amounts(record)
        filled = _pair_up(record)
        for order, fill in filled:
            _check_fill(order, fill, terms.lot)
        traded, left_out = {fill.order: fill.quantity for fill in match.fills}, set(match.self_trades)
        require(left_out.isdisjoint(traded), "an order both trades and is left out as a self-trade")
        orders = [order for order in record.orders if order.id not in left_out]
        _check_priority(orders, traded, _used_up(record.allowances, traded, terms.lot), terms.lot)
        discount = terms.discount(record.orders[0].contract.expiry)
        _check_cash(filled, match, terms, discount)
        if terms.pricing is Pricing.RESTING and not any(fill.legs for fill in match.fills):
            check_resting_prices(filled, set(record.newcomers), Fraction(terms.exchange_share))
        proved = _check_worst_case(filled, match, effort)
        if record.only_filled:
            return Verdict(proved, None, best=False)
        total = discount if terms.offset is OffsetRule.FREE else None
        gap = max(ZERO, find_bound(orders, match.scenarios, total, record.allowances) - match.surplus)
        premiums = sum(fill.quantity * sum(fill.legs, abs(order.price)) for order, fill in filled)
        best = gap <= NEGLIGIBLE_GAP * premiums
        unknown = not best and not is_evidence(match.scenarios)
        return Verdict(proved, gap.quantize(TICK, ROUND_CEILING, _ROUNDING), best, unknown)


def _check_amounts(record: AuctionRecord) -> None:
    """A file from elsewhere may hold a number that would take for ever to turn into a fraction."""
    match = record.match
    prices = [price for scenario in match.scenarios for price in scenario.prices.values()]
    amounts = [match.offset, match.surplus, *prices, *(scenario.weight for scenario in match.scenarios)]
    amounts += [amount for fill in match.fills for amount in (fill.quantity, fill.price, *fill.legs)]
    amounts += [amount for order in record.orders for amount in (order.quantity, order.price)]
    amounts += [each.quantity for each in record.allowances]
    for amount in amounts:
        workable = amount.is_finite() and max(abs(amount.adjusted()), len(str(amount))) <= _MAX_DIGITS
        require(workable, "an amount is not a number of a workable size")
    require(all(price >= 0 for price in prices), "a scenario has a price below zero")
    require(all(order.quantity > 0 for order in record.orders), "an order has no quantity")


def _pair_up(record: AuctionRecord) -> Filled:
    orders, fills = {order.id: order for order in record.orders}, record.match.fills
    require(fills, "it has no fills")
    require(len(orders) == len(record.orders), "an order is listed twice")
    require(len({fill.order for fill in fills}) == len(fills), "an order is filled twice")
    for fill in fills:
        require(fill.order in orders, f"order {quoted(fill.order)} was not in the auction")
    require(len({order.contract.expiry for order in record.orders}) == 1, "it spans more than one expiry")
    return [(orders[fill.order], fill) for fill in fills]


def _check_fill(order: Order, fill: Fill, lot: Decimal) -> None:
    name = f"order {quoted(order.id)}"
    require(fill.quantity > 0 and not fill.quantity % lot, f"{name} is not filled in whole lots")
    require(fill.quantity <= order.quantity, f"{name} is filled beyond its quantity")
    within = fill.price <= order.price if order.side is Side.BUY else fill.price >= order.price
    package = isinstance(order.contract, Package)
    require(
        within and (package or fill.price >= 0), f"{name} trades at {plain(fill.price)}, beyond its limit"
    )
    legs = order.contract.legs if package else ()
    require(len(fill.legs) == len(legs), f"{name} has {len(fill.legs)} leg prices for {len(legs)} legs")
    if package:
        require(min(fill.legs) >= 0, f"a leg of {name} trades below zero")
        net = sum(ratio * price for (_, ratio), price in zip(legs, fill.legs, strict=True))
        require(net == fill.price, f"the legs of {name} do not add up to its price")


def _used_up(allowances: Sequence[Allowance], traded: Mapping[str, Decimal], lot: Decimal) -> set[str]:
    """The orders whose allowance has no lot left."""
    stopped: set[str] = set()
    for each in allowances:
        left = each.quantity - sum(traded.get(order, ZERO) for order in set(each.orders))
        require(left >= 0, "it exceeds what a maker's protection had left")
        stopped.update(each.orders if left < lot else ())
    return stopped


def _check_priority(
    orders: Sequence[Order], traded: Mapping[str, Decimal], stopped: Container[str], lot: Decimal
) -> None:
    """In one contract and side, nothing trades behind an order that has a lot left, and may trade it."""
    orders = [_in_queue(order) for order in orders]
    contracts = {order.contract.id for order in orders if order.id in traded}
    rivals = [order for order in orders if order.contract.id in contracts]
    passed_over: dict[tuple[str, Side], Order] = {}
    for order in sorted(rivals, key=lambda order: -order.side.sign * order.price):
        queue = (order.contract.id, order.side)
        if ahead := passed_over.get(queue):
            reason = f"order {quoted(order.id)} trades ahead of {quoted(ahead.id)}, which has priority"
            require(order.id not in traded, reason)
        elif order.quantity - traded.get(order.id, ZERO) >= lot and order.id not in stopped:
            passed_over[queue] = order


def _in_queue(order: Order) -> Order:
    """Buyers of a package and sellers of its opposite are in one queue."""
    if not isinstance(order.contract, Package) or not order.contract.is_reversed:
        return order
    side = Side.SELL if order.side is Side.BUY else Side.BUY
    return Order(order.id, side, order.contract.opposite, order.quantity, -order.price)


def _check_cash(filled: Filled, match: Match, terms: Terms, discount: Decimal) -> None:
    prices: dict[Contract, Decimal] = {}
    for order, fill in filled if not terms.exchange_share else ():
        for (leg, _), price in zip(order.contract.legs, fill.legs or [fill.price], strict=True):
            require(price == prices.setdefault(leg, price), f"{leg} trades at two prices")
    require(terms.offset is OffsetRule.FREE or match.offset <= 0, "the terms allow no offset above zero")
    debt = discount * match.offset
    cash = sum(order.side.sign * fill.quantity * fill.price for order, fill in filled)
    require(cash >= debt, "the cash taken does not cover the discounted offset")
    at_limits = sum(order.side.sign * fill.quantity * order.price for order, fill in filled)
    require(match.surplus == at_limits - debt, "the surplus is not what the fills bring at their limits")


def _check_worst_case(filled: Filled, match: Match, effort: int) -> bool:
    sold: dict[Contract, Decimal] = {}
    for order, fill in filled:
        for leg, ratio in order.contract.legs:
            sold[leg] = sold.get(leg, ZERO) + order.side.sign * ratio * fill.quantity
    if match.certified or match.certificate != UNCERTIFIED:
        require(match.certificate != UNCERTIFIED, "its certificate is missing")
        try:
            checker.verify(match.certificate).require(sold, match.offset)
        except Invalid as error:
            raise Discrepancy(f"its certificate is refused: {error}") from None
        return True
    worst, proved = find_liability(sold, match.scenarios, effort)
    require(not isinstance(worst, float), "its cost at expiry has no limit")
    require(match.offset >= worst, f"it can cost more at expiry than its offset, {plain(match.offset)}")
    return proved
