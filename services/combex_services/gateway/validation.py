"""From what a trader sent to a command, checking all that needs neither the book nor the time."""

from decimal import Decimal
from itertools import combinations

from combex.book.bounds import require_contract, require_limit, require_size
from combex.book.commands import PlaceOrder, ReplaceOrder
from combex.book.names import book_of, is_order_id, issuer
from combex.book.rules import Rules
from combex.book.state.order import IMMEDIATE, TimeInForce
from combex.market.amounts import parse_amount, parse_positive, plain
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected, quoted
from combex.protocol.requests import NewOrder, Replacement

_MAX_CHARACTERS = 200_000
"""Of a package's id: four of the longest baskets. A report holds it twice, and must fit in one message."""


def to_command(
    item: NewOrder | Replacement, account: str, rules: Rules
) -> tuple[str, PlaceOrder | ReplaceOrder]:
    """The command, and the book that it is for."""
    quantity = parse_quantity(item.quantity, "quantity", rules)
    if quantity > (most := rules.limits_of(account).order_quantity):
        raise above_limit("quantity", quantity, most)
    price = parse_amount(item.price, "price")
    if isinstance(item, Replacement):  # Its book knows whether the order is a package, and checks the price.
        return book_of_order(item.order_id), ReplaceOrder(
            item.client_order_id, item.order_id, quantity, price
        )
    contract = parse_contract(item.contract, rules)
    require_limit(price, contract, rules)
    require_size(quantity, contract, most)
    if (item.time_in_force is TimeInForce.GOOD_TILL_TIME) != (item.expire_time is not None):
        code = Code.MISSING_FIELD if item.expire_time is None else Code.INVALID_VALUE
        raise Rejected(code, "expire_time", "give an expire_time when time_in_force is gtt, and only then")
    if item.expire_time is not None and not 1970 < item.expire_time.year < 9999:
        raise Rejected(Code.INVALID_VALUE, "expire_time", "expire_time must be in the years 1971 to 9998")
    if item.post_only and item.time_in_force in IMMEDIATE:
        reason = f"a post-only order must be able to rest, so its time_in_force can't be {item.time_in_force}"
        raise Rejected(Code.INVALID_VALUE, "post_only", reason)
    place = PlaceOrder(
        item.client_order_id,
        contract,
        item.side,
        quantity,
        price,
        item.time_in_force,
        item.expire_time,
        item.cancel_on_disconnect,
        item.post_only,
    )
    return book_of(contract), place


def above_limit(field: str, quantity: Decimal, most: Decimal) -> Rejected:
    return Rejected(Code.OVER_LIMIT, field, f"{field} {plain(quantity)} is above your limit, {plain(most)}")


def parse_quantity(text: str, field: str, rules: Rules) -> Decimal:
    quantity = parse_positive(text, field)
    if quantity % rules.lot:
        raise Rejected(
            Code.OFF_LOT, field, f"{field} {plain(quantity)} is not a multiple of {plain(rules.lot)} (lot)"
        )
    return quantity


def parse_contract(text: str, rules: Rules) -> Contract:
    contract = rules.baskets.named.parse(text)
    if len(contract.id) > _MAX_CHARACTERS:
        reason = f"a package may have at most {_MAX_CHARACTERS:,} characters, with its baskets written out"
        raise Rejected(Code.TOO_LARGE, "contract", reason)
    require_listed(contract, rules)
    require_contract(contract, rules)
    return contract


def require_listed(contract: Contract, rules: Rules) -> None:
    listing = rules.listing
    if listing.expiries is not None and contract.expiry not in listing.expiries:
        raise Rejected(Code.NOT_LISTED, "expiry", f"the expiry {contract.expiry} is not listed")
    for ticker in contract.underlyings if listing.underlyings is not None else ():
        if ticker not in (listing.underlyings or ()):
            raise Rejected(Code.NOT_LISTED, "underlying", f"{ticker} is not listed")
    if listing.pairs is not None:
        for first, second in (pair for leg, _ in contract.legs for pair in combinations(leg.underlyings, 2)):
            if (first, second) not in listing.pairs and (second, first) not in listing.pairs:
                raise Rejected(Code.NOT_LISTED, "underlying", f"a basket may not hold {first} with {second}")


def require_asset(underlying: str | None, books: list[str], rules: Rules, field: str = "underlying") -> None:
    """No order holds a basket's name, so to cancel or halt by one would do nothing and not say so.

    A ticker that had a book before a basket took its name may still have orders.
    """
    if underlying in rules.baskets.named.weights and underlying not in books:
        reason = f"{underlying} names a basket, which has no book of its own; give one of its assets"
        raise Rejected(Code.INVALID_VALUE, field, reason + ", or baskets" * (field == "book"))


def book_of_order(order_id: str, field: str = "order_id") -> str:
    if not is_order_id(order_id):
        raise Rejected(Code.UNKNOWN_ORDER, field, f"{quoted(order_id)} is not an order id, such as AAPL-17")
    return issuer(order_id)
