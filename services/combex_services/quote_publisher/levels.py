"""A market's resting orders, summed by series or package, and by price."""

from datetime import date
from operator import attrgetter

from combex.book.state.book import Book
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side, as_listed
from combex.market.package import Package
from combex.protocol.depth import MAX_LEVELS, Level, PackageDepth, SeriesDepth
from combex_services.quote_publisher.replica import resting_orders
from combex_services.quote_publisher.series import chain_order
from combex_services.quote_publisher.trades import Traded

_Levels = list[Level]
_PRICE = attrgetter("price")


def market_depth(
    book: Book, expiry: date, trades: dict[Contract, Traded], today: date
) -> list[SeriesDepth | PackageDepth]:
    """The series come first. This runs for every requote, so it hashes neither contracts nor decimals."""
    sides: dict[str, tuple[_Levels, _Levels, Contract]] = {each.id: ([], [], each) for each in trades}
    sell = Side.SELL
    for order in resting_orders(book, expiry):
        if type(order.contract) is Package:
            order = as_listed(order)
        if (own := sides.get(order.contract.id)) is None:
            own = sides[order.contract.id] = ([], [], order.contract)
        (own[1] if order.side is sell else own[0]).append(Level(order.price, order.quantity, 1))
    contracts = [contract for _, _, contract in sides.values()]
    packages = [contract for contract in contracts if type(contract) is Package]
    series = [contract for contract in contracts if type(contract) is not Package]
    traded_by_id = {contract.id: traded for contract, traded in trades.items()}
    found: list[SeriesDepth | PackageDepth] = []
    with exactly():
        for contract in sorted(series, key=chain_order):
            (bids, asks, _), traded = sides[contract.id], traded_by_id.get(contract.id)
            last, volume = (traded.last, traded.volume_on(today)) if traded else (None, ZERO)
            found.append(SeriesDepth(contract, _best(bids, True), _best(asks, False), last, volume))
        for package in sorted(packages, key=lambda each: [(chain_order(leg), n) for leg, n in each.legs]):
            bids, asks, _ = sides[package.id]
            found.append(PackageDepth(package, _best(bids, True), _best(asks, False)))
    return found


def _best(orders: _Levels, highest_first: bool) -> _Levels:
    if len(orders) < 2:
        return orders
    orders.sort(key=_PRICE, reverse=highest_first)
    levels = [last := orders[0]]
    for order in orders[1:]:
        if order.price == last.price:
            last = levels[-1] = Level(last.price, last.quantity + order.quantity, last.orders + 1)
        elif len(levels) == MAX_LEVELS:
            break
        else:
            levels.append(last := order)
    return levels
