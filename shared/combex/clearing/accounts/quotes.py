"""Quotes that an auction honours under the market's allowances."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial

from msgspec.structs import replace

from combex.clearing.accounts.caps import capped, each_within
from combex.clearing.accounts.protection import propose_within
from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.trials import Propose, limit_in_full, try_order
from combex.market.amounts import ONE, ZERO
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_AMPLE = 16
"""Times the size. Covers have a few legs, so a sweep does not try its quotes against a larger allowance."""
_TRIAL_SHARE = 0.5  # Of the deadline. A side that is not tried by then is quoted from the other orders.


def quote_within(
    propose: Propose,
    quote: Callable[[Market], list[Quote]],
    market: Market,
    contracts: Sequence[Contract],
    size: Decimal,
    terms: Terms,
    in_full: bool,
) -> list[Quote]:
    """Quote as if there were no allowances, then try each price that a small one may have spoiled."""
    market = each_within(market, terms.lot)
    quotes = quote(market)
    weight = max((abs(w) for contract in contracts for _, w in contract.weights), default=ONE)
    reach = _AMPLE * size * max(weight, ONE)
    small = [each for each in market.allowances if len(contracts) == 1 or each.quantity < reach]
    if not small:
        return quotes
    deadline, within = Deadline(_TRIAL_SHARE * terms.deadline_seconds), partial(propose_within, propose)
    listed = {(o.contract.id, o.side.sign, o.price) for o in market.orders if o.quantity >= size}

    @cache
    def without() -> list[Quote]:
        return quote(capped(market, {order: ZERO for each in small for order in each.orders}))

    def honoured(index: int, side: Side, price: Decimal | None) -> Decimal | None:
        if price is None or (contracts[index].id, -side.sign, price) in listed:
            return price
        order = Order("", side, contracts[index], size, price)
        found = []
        with suppress(OutOfTime, SolverFailed):
            if not in_full and try_order(within, market, order, terms, deadline)[0]:
                return price
            if in_full and (limit := limit_in_full(within, market, order, price, terms, deadline)):
                if limit == price:
                    return price
                found.append(limit)
        if other := without()[index].ask if side is Side.BUY else without()[index].bid:
            found.append(other)
        return min(found, key=lambda each: side.sign * each, default=None)

    return [
        replace(each, bid=honoured(index, Side.SELL, each.bid), ask=honoured(index, Side.BUY, each.ask))
        for index, each in enumerate(quotes)
    ]
