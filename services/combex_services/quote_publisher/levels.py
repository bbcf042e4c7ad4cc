"""A market's resting orders, summed by series or package, and by price."""

from datetime import date
from decimal import Decimal

from combex.book.state.book import Book
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side, as_listed
from combex.market.package import Package
from combex.protocol.depth import MAX_LEVELS, Level, PackageDepth, SeriesDepth
from combex_services.quote_publisher.replica import resting_orders
from combex_services.quote_publisher.series import chain_order
from combex_services.quote_publisher.trades import Traded

_Levels = dict[Decimal, Level]


def market_depth(
    book: Book, expiry: date, trades: dict[Contract, Traded], today: date
) -> list[SeriesDepth | PackageDepth]:
    """The series come first."""
    sides: dict[Contract, tuple[_Levels, _Levels]] = {contract: ({}, {}) for contract in trades}
    with exactly():
        for order in map(as_listed, resting_orders(book, expiry)):
            levels = sides.setdefault(order.contract, ({}, {}))[order.side is Side.SELL]
            price, quantity = order.price, order.quantity
            if level := levels.get(price):
                levels[price] = Level(price, level.quantity + quantity, level.orders + 1)
            else:
                levels[price] = Level(price, quantity, 1)
    packages = [contract for contract in sides if isinstance(contract, Package)]
    found: list[SeriesDepth | PackageDepth] = []
    for contract in sorted(sides.keys() - packages, key=chain_order):
        (bids, asks), traded = sides[contract], trades.get(contract)
        last, volume = (traded.last, traded.volume_on(today)) if traded else (None, ZERO)
        found.append(SeriesDepth(contract, _best(bids, True), _best(asks, False), last, volume))
    for package in sorted(packages, key=lambda each: [(chain_order(leg), n) for leg, n in each.legs]):
        bids, asks = sides[package]
        found.append(PackageDepth(package, _best(bids, True), _best(asks, False)))
    return found


def _best(levels: _Levels, highest_first: bool) -> list[Level]:
    return [levels[price] for price in sorted(levels, reverse=highest_first)[:MAX_LEVELS]]
