"""Exact prices for a match: one for each contract, within every limit, with cash that covers the offset."""

from collections.abc import Container, Mapping
from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_FLOOR, ROUND_UP, Context, Decimal
from fractions import Fraction

from msgspec import Struct
from msgspec.structs import replace

from combex.clearing.columns import Filled
from combex.clearing.rounding import to_price
from combex.market.amounts import ONE, ZERO, exactly, plain, to_tick
from combex.market.check import has_surplus_to_move, net_sales
from combex.market.contract import Contract
from combex.market.match import Fill, Proof, Proposal, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Pricing, Terms

NO_FILLS = Proposal(
    fills=(),
    offset=ZERO,
    surplus=ZERO,
    bound=ZERO,
    status=Status.OPTIMAL,
    proof=Proof.EXACT,
    scenarios=(),
    seconds=0,
)

_UP = Context(prec=40, rounding=ROUND_UP)  # Far more digits than a price has.
_DOWN = Context(prec=40, rounding=ROUND_DOWN)


class FilledLimits(Struct):
    """What the fills in one contract allow: its highest filled ask, and its lowest filled bid."""

    sold: Decimal = ZERO
    ask: Decimal | None = None
    bid: Decimal | None = None

    @property
    def best(self) -> Decimal:
        """The uniform price that brings the exchange the most cash."""
        return (self.bid if self.sold > 0 else self.ask) or ZERO

    def clamp(self, price: Decimal) -> Decimal:
        price = max(price, self.ask or ZERO)
        return price if self.bid is None else min(price, self.bid)

    def middle(self) -> Decimal:
        if self.ask is None or self.bid is None:
            return self.best
        return to_tick((self.ask + self.bid) / 2, "ROUND_HALF_EVEN")


def limits_of(filled: Filled) -> dict[Contract, FilledLimits]:
    found: dict[Contract, FilledLimits] = {}
    with exactly():
        for order, quantity in filled:
            limits = found.setdefault(order.contract, FilledLimits())
            limits.sold += order.side.sign * quantity
            if order.side is Side.BUY:
                limits.bid = min(order.price, limits.bid or order.price)
            else:
                limits.ask = max(order.price, limits.ask or order.price)
    return found


def surplus_of(filled: Filled, debt: Decimal) -> Decimal:
    """What the fills bring at their limits, less `debt`, which is the discounted offset."""
    with exactly():
        cash = sum((order.side.sign * quantity * order.price for order, quantity in filled), ZERO)
        return Decimal(plain(cash - debt))


def can_price(filled: Filled, debt: Decimal, exchange_share: Decimal) -> bool:
    """Whether `price_fills` will succeed."""
    if exchange_share == ONE:
        return surplus_of(filled, debt) >= 0
    return _can_cover(limits_of(filled), debt)


def price_fills(
    filled: Filled, duals: Mapping[Contract, float], debt: Decimal, exchange_share: Decimal
) -> tuple[Fill, ...] | None:
    """Price the fills near `duals`, or return None where no uniform prices cover `debt`.

    `debt` is the discounted offset. A contract that `duals` leaves out starts midway between its filled
    bid and ask. An exact optimum can always be priced; rounding to lots can spoil that.
    """
    if not can_price(filled, debt, exchange_share):
        return None
    limits = limits_of(filled)
    with exactly():
        prices = {
            contract: allowed.clamp(to_price(duals[contract])) if contract in duals else allowed.middle()
            for contract, allowed in limits.items()
        }
        if exchange_share < ONE:
            _break_even(prices, limits, debt)
        return _fills_at(prices, filled, exchange_share)


def favour_newcomers(proposal: Proposal, market: Market, terms: Terms, newcomers: Container[str]) -> Proposal:
    """Under resting pricing, move any solver's prices to those that leave the resting orders the least gain.

    That is an LP with one row, the exchange's cash. So each price starts at the resting orders' limit, and
    the prices that cost them least for the cash that they move are moved first.
    """
    if terms.pricing is not Pricing.RESTING or not has_surplus_to_move(proposal.fills, newcomers, terms):
        return proposal
    if any(fill.legs for fill in proposal.fills):  # Their own pricing has done so.
        return proposal
    orders, share = {order.id: order for order in market.orders}, terms.exchange_share
    filled = [(orders[fill.order], fill.quantity) for fill in proposal.fills]
    limits = limits_of(filled)
    to_resting = net_sales((order, quantity) for order, quantity in filled if order.id not in newcomers)
    with exactly():
        debt = proposal.offset * terms.discount(market.expiry)
        prices = {
            orders[f.order].contract: _unshared(orders[f.order], f.price, share) for f in proposal.fills
        }
        by_cost: dict[Fraction, dict[Contract, FilledLimits]] = {}
        for contract, each in limits.items():
            resting = to_resting.get(contract, ZERO)
            limit = each.bid if resting > 0 else each.ask
            prices[contract] = limit if resting and limit else each.clamp(prices[contract])
            if each.sold:
                by_cost.setdefault(abs(Fraction(resting) / Fraction(each.sold)), {})[contract] = each
        shortfall = debt - sum(limits[contract].sold * price for contract, price in prices.items())
        for cost in sorted(by_cost):
            shortfall = _close_gap(prices, by_cost[cost], shortfall)
        return replace(proposal, fills=_fills_at(prices, filled, share))


def _fills_at(
    prices: Mapping[Contract, Decimal], filled: Filled, exchange_share: Decimal
) -> tuple[Fill, ...]:
    return tuple(
        Fill(order.id, Decimal(plain(quantity)), _shared(order, prices[order.contract], exchange_share))
        for order, quantity in filled
    )


def _can_cover(limits: Mapping[Contract, FilledLimits], debt: Decimal) -> bool:
    if any(each.ask and each.bid and each.ask > each.bid for each in limits.values()):
        return False
    with exactly():
        return sum(each.sold * each.best for each in limits.values()) >= debt


def _break_even(
    prices: dict[Contract, Decimal], limits: Mapping[Contract, FilledLimits], debt: Decimal
) -> None:
    """Move every price the same share of the way to its limit, until the cash just covers the debt."""
    shortfall = debt - sum(limits[contract].sold * price for contract, price in prices.items())
    held = {contract: each for contract, each in limits.items() if each.sold}
    if shortfall > 0:
        targets = {contract: each.best for contract, each in held.items()}
    else:
        # A price with no filled bid above it may rise without limit; doubling is room enough.
        targets = {c: each.clamp(ZERO if each.sold > 0 else 2 * prices[c]) for c, each in held.items()}
    room = sum((each.sold * (targets[contract] - prices[contract]) for contract, each in held.items()), ZERO)
    if not shortfall or not room:
        return
    share = min(ONE, (_UP if shortfall > 0 else _DOWN).divide(shortfall, room))
    for contract, each in held.items():
        moved = prices[contract] + share * (targets[contract] - prices[contract])
        prices[contract] = to_tick(moved, ROUND_CEILING if each.sold > 0 else ROUND_FLOOR)


def _close_gap(
    prices: dict[Contract, Decimal], held: Mapping[Contract, FilledLimits], gap: Decimal
) -> Decimal:
    """Move these prices as far as it takes to bring `gap` more cash. Returns what they had no room for.

    Each move is divided last, so that a price that should land on a round number does.
    """
    moves = {}
    for contract, each in held.items():
        alone = to_tick(_UP.divide(gap, each.sold), ROUND_UP)
        moves[contract] = each.clamp(prices[contract] + alone) - prices[contract]
    room = sum((held[contract].sold * move for contract, move in moves.items()), ZERO)
    enough = abs(room) > abs(gap)
    for contract, move in moves.items():
        part = (_UP if gap > 0 else _DOWN).divide(move * gap, room) if enough else move
        rounding = ROUND_CEILING if held[contract].sold > 0 else ROUND_FLOOR
        prices[contract] = to_tick(prices[contract] + part, rounding)
    return ZERO if enough else gap - room


def _unshared(order: Order, price: Decimal, exchange_share: Decimal) -> Decimal:
    """The uniform price behind a fill's, to within rounding."""
    return to_tick(
        _DOWN.divide(price - exchange_share * order.price, ONE - exchange_share), "ROUND_HALF_EVEN"
    )


def _shared(order: Order, uniform: Decimal, exchange_share: Decimal) -> Decimal:
    price = uniform + exchange_share * (order.price - uniform)
    return Decimal(plain(to_tick(price, ROUND_CEILING if order.side is Side.BUY else ROUND_FLOOR)))
