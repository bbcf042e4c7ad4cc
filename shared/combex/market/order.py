"""Limit orders, and the markets that they form."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from combex.market.amounts import ZERO, Number, exactly, parse_amount, parse_positive
from combex.market.contract import Contract
from combex.market.package import Package
from combex.market.rejection import Code, Rejected, quoted


class Side(StrEnum):
    """The trader's side. The exchange takes the other."""

    BUY = "buy"
    SELL = "sell"

    @property
    def sign(self) -> int:
        """1 where the exchange sells, and so takes cash and owes the payoff; -1 where it buys."""
        return 1 if self is Side.BUY else -1


class Order(Struct, frozen=True, gc=False, omit_defaults=True):
    """An offer to trade up to `quantity` units at `price` a unit or better."""

    id: str
    side: Side
    contract: Contract
    quantity: Decimal
    price: Decimal
    account: str = ""

    @staticmethod
    def parse(
        id: str,
        side: Side | str,
        contract: Contract | str,
        quantity: Number,
        price: Number,
        account: str = "",
    ) -> "Order":
        """Build an order from untrusted values, or raise `Rejected`."""
        if side not in (Side.BUY, Side.SELL):
            raise Rejected(Code.INVALID_VALUE, "side", f"side {quoted(side)} must be buy or sell")
        contract = Contract.parse(contract) if isinstance(contract, str) else contract
        return Order(
            id,
            Side(side),
            contract,
            parse_positive(quantity, "quantity"),
            parse_price(price, contract),
            account,
        )


def parse_price(value: Number, contract: Contract) -> Decimal:
    """Only a package's may be zero or negative."""
    return parse_amount(value, "price") if isinstance(contract, Package) else parse_positive(value, "price")


def as_listed(order: Order) -> Order:
    """The same order, in the package that buys its first leg."""
    package = order.contract
    if not isinstance(package, Package) or not package.is_reversed:
        return order
    side = Side.SELL if order.side is Side.BUY else Side.BUY
    return replace(order, contract=package.opposite, side=side, price=order.price.copy_negate())


class Allowance(Struct, frozen=True):
    """What a maker's protection has left: these orders together may trade at most `quantity`."""

    orders: tuple[str, ...]
    quantity: Decimal

    def used(self, traded: Mapping[str, Decimal]) -> Decimal:
        with exactly():
            return sum((traded[order] for order in traded.keys() & self.orders), ZERO)


class Market(Struct, frozen=True, omit_defaults=True):
    """The orders of one expiry whose underlyings are connected, oldest first, each with its own id."""

    expiry: date
    underlyings: tuple[str, ...]
    orders: tuple[Order, ...]
    allowances: tuple[Allowance, ...] = ()
    """No order is under two. Here and in `owners`, an id that is not among the orders counts for nothing."""
    owners: tuple[tuple[str, ...], ...] = ()
    """The ids, oldest first, of each account's orders, where those may not match among themselves."""


def connect(baskets: Iterable[tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Map each ticker to the sorted group of tickers that some chain of baskets links it to."""
    groups: dict[str, set[str]] = {}
    for basket in set(baskets):
        joined = max((groups.setdefault(ticker, {ticker}) for ticker in basket), key=len)
        for ticker in basket:
            if (group := groups[ticker]) is not joined:
                joined |= group
                groups.update(dict.fromkeys(group, joined))
    distinct = {id(group): tuple(sorted(group)) for group in {id(g): g for g in groups.values()}.values()}
    return {ticker: distinct[id(group)] for ticker, group in groups.items()}


def split_markets(orders: Iterable[Order]) -> list[Market]:
    """Part orders into the markets that clear independently, sorted by expiry and underlyings."""
    by_expiry: dict[date, list[Order]] = {}
    for order in orders:
        by_expiry.setdefault(order.contract.expiry, []).append(order)
    markets = []
    for expiry, due in sorted(by_expiry.items()):
        groups = connect(order.contract.underlyings for order in due)
        members: dict[str, list[Order]] = {}
        for order in due:
            members.setdefault(groups[order.contract.underlyings[0]][0], []).append(order)
        markets += [Market(expiry, groups[first], tuple(members[first])) for first in sorted(members)]
    return markets


def market_for(contract: Contract, orders: Iterable[Order]) -> Market:
    """The market that an order in this contract would join. It may span markets that are now apart."""
    due = [order for order in orders if order.contract.expiry == contract.expiry]
    groups = connect([contract.underlyings, *(order.contract.underlyings for order in due)])
    group = groups[contract.underlyings[0]]
    members = tuple(order for order in due if groups[order.contract.underlyings[0]] is group)
    return Market(contract.expiry, group, members)
