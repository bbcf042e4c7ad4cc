"""The tick, and the bounds on strikes, weights and prices. They need neither the book nor the time."""

from decimal import Decimal

from msgspec.structs import replace

from combex.book.rules import AmountRange, Rules
from combex.market.amounts import TICK, ZERO, plain
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import parse_price
from combex.market.package import Package
from combex.market.rejection import Code, Rejected


def require_limit(price: Decimal, contract: Contract, rules: Rules) -> None:
    require_price(parse_price(price, contract), rules, net=type(contract) is Package)


def require_price(price: Decimal, rules: Rules, *, net: bool = False) -> None:
    """A package's `net` price is bounded by its size, whatever its sign, and has no minimum."""
    allowed = rules.bounds.price
    if net and allowed is not None:
        allowed = replace(allowed, min=ZERO)
    if rules.tick is not None and price % rules.tick:
        fault = f"is not a multiple of {plain(rules.tick)} (tick)"
    elif allowed is None or not (fault := _fault(abs(price), allowed, "price")):
        return
    elif price < 0:
        fault = f"has a size that {fault}"
    raise _refusal("price", f"price {plain(price)} {fault}", *nearest_prices(price, rules, net=net))


def require_size(quantity: Decimal, contract: Contract, most: Decimal) -> None:
    """An account's limit on an order's quantity holds for each leg of a package."""
    ratio = max(abs(ratio) for _, ratio in contract.legs)
    if ratio * quantity > most:
        legs = f" makes {plain(ratio * quantity)} of one leg, which" if ratio > 1 else ""
        reason = f"quantity {plain(quantity)}{legs} is above your limit, {plain(most)}"
        raise Rejected(Code.OVER_LIMIT, "quantity", reason)


def require_contract(contract: Contract, rules: Rules) -> None:
    for leg, _ in contract.legs:
        _require_leg(leg, rules)


def _require_leg(contract: Contract, rules: Rules) -> None:
    """A weight is bounded by its size, whatever its sign."""
    strikes, weights = rules.bounds.strike, rules.bounds.weight
    if strikes and (fault := _fault(contract.strike, strikes, "strike")):
        nearest = strikes.nearest(contract.strike, strikes.step or TICK)
        raise _refusal("strike", f"strike {plain(contract.strike)} {fault}", *nearest)
    if weights is None:
        return
    for ticker, weight in contract.weights:
        if fault := _fault(abs(weight), weights, "weight"):
            sizes = weights.nearest(abs(weight), weights.step or TICK)
            reason = f"weight {plain(weight)} of {ticker} has a size that {fault}"
            raise _refusal("weight", reason, *(size.copy_sign(weight) for size in sizes if size))


def nearest_prices(
    price: Decimal, rules: Rules, *, net: bool = False
) -> tuple[Decimal | None, Decimal | None]:
    """The highest valid limit up to a price, and the lowest from it on. Only a `net` one may be 0 or less."""
    step, allowed = rules.tick or TICK, rules.bounds.price or AmountRange()
    if net:
        below, above = replace(allowed, min=ZERO).nearest(abs(price), step)
        if price >= 0:
            return below, above
        return None if above is None else -above, None if below is None else -below
    below, above = allowed.nearest(price, step)
    return below or None, step if above == 0 else above


def at_valid_prices(quote: Quote, rules: Rules) -> Quote:
    """Round against the trader, so that an order at the quote is accepted and still trades."""
    if rules.tick is None and rules.bounds.price is None:
        return quote
    net = type(quote.contract) is Package
    return replace(
        quote,
        bid=None if quote.bid is None else nearest_prices(quote.bid, rules, net=net)[0],
        ask=None if quote.ask is None else nearest_prices(quote.ask, rules, net=net)[1],
    )


def _fault(amount: Decimal, allowed: AmountRange, name: str) -> str:
    if amount < allowed.min:
        return f"is below {plain(allowed.min)} (bounds.{name}.min)"
    if allowed.max is not None and amount > allowed.max:
        return f"is above {plain(allowed.max)} (bounds.{name}.max)"
    if allowed.step is not None and amount % allowed.step:
        return f"is not a multiple of {plain(allowed.step)} (bounds.{name}.step)"
    return ""


def _refusal(field: str, reason: str, *nearest: Decimal | None) -> Rejected:
    valid = " or ".join(plain(amount) for amount in nearest if amount is not None)
    return Rejected(Code.INVALID_VALUE, field, f"{reason}; the nearest valid {field} is {valid}")
