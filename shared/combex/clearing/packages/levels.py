"""The chains in a market that have packages of their own, each as a market on one asset."""

from collections.abc import Iterator
from contextlib import suppress

from msgspec.structs import replace

from combex.clearing.basket.hedge.baskets import Basket, payoff_of
from combex.clearing.basket.hedge.floor import on_level
from combex.clearing.columns import Column
from combex.clearing.packages.legs import PackageBook
from combex.market.order import Market, Order
from combex.market.package import Package
from combex.market.rejection import Rejected


def chains_of(book: PackageBook) -> Iterator[tuple[Market, list[int], list[Column]]]:
    """Each market, the places of its packages among the book's columns, and those columns in its terms."""
    chains: dict[Basket, list[int]] = {}
    for place, column in enumerate(book.columns):
        if len(baskets := {payoff_of(leg).basket for leg, _ in column.contract.legs}) == 1:
            chains.setdefault(baskets.pop(), []).append(place)
    for basket, places in chains.items():
        named = tuple(ticker for ticker, _ in basket)
        own = [o for o in book.plain.orders if o.contract.underlyings == named]
        columns = [book.columns[place] for place in places]
        with suppress(Rejected):  # Its numbers are too large for a contract.
            if len(named) > 1:
                own, columns = _on_level([o for o in own if payoff_of(o.contract).basket == basket], columns)
            packages = [replace(order, contract=each.contract) for each in columns for order in each.orders]
            market = Market(book.market.expiry, columns[0].contract.underlyings, (*own, *packages))
            yield market, places, columns


def _on_level(plain: list[Order], columns: list[Column]) -> tuple[list[Order], list[Column]]:
    legs = [
        replace(each.orders[0], contract=leg, price=abs(each.price))
        for each in columns
        for leg, _ in each.contract.legs
    ]
    moved = on_level([*plain, *legs], ())[0].orders
    levels = {old.contract: new.contract for old, new in zip(legs, moved[len(plain) :], strict=True)}
    packages = (Package((levels[leg], ratio) for leg, ratio in each.contract.legs) for each in columns)
    return list(moved[: len(plain)]), [replace(c, contract=p) for c, p in zip(columns, packages, strict=True)]
