"""Packages on real chains: `python -m benchmarks.packages FILE... [--lot 1]`.

It quotes verticals and butterflies beside their legs, and times markets with 50 resting packages and without.
Seconds are processor time from cold, with the certificate and its check.
"""

import argparse
import random
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from time import process_time

from msgspec.structs import replace

from combex import Contract, Market, Order, Package, Side, Terms, split_markets
from combex.clearing import Clearer
from combex.files import read_orders

_SIZE, _RESTING, _QUOTED, _REPEATS = Decimal(10), 50, 6, 5
_ONE, _CENT = Decimal(1), Decimal("0.01")


def spreads(market: Market) -> Iterator[Package]:
    """Verticals and butterflies on neighbouring strikes that are both bid and offered."""
    sides = {(order.contract, order.side) for order in market.orders}
    for kind in ("call", "put"):
        listed = (c for c, side in sides if c.type == kind and side is Side.BUY and (c, Side.SELL) in sides)
        chain = sorted(listed, key=lambda contract: contract.strike)
        yield from (Package([(low, 1), (high, -1)]) for low, high in pairwise(chain))
        for (low, middle), (_, high) in pairwise(pairwise(chain)):
            if low.strike + high.strike == 2 * middle.strike:
                yield Package([(low, 1), (middle, -2), (high, 1)])


def from_legs(package: Package, prices: dict[tuple[Contract, int, Side], Decimal], side: Side) -> Decimal:
    """The price for an order on this side that trades each leg by itself."""
    other = Side.SELL if side is Side.BUY else Side.BUY
    return sum((r * prices[leg, abs(r), side if r > 0 else other] for leg, r in package.legs), Decimal(0))


def widths(
    market: Market, packages: list[Package], terms: Terms
) -> Iterator[tuple[Decimal, Decimal, Decimal]]:
    """Ask less bid: of each package's quote, of its legs' quotes added up, and of their listed prices."""
    clearer, implied = Clearer(), {}
    legs = sorted({leg for package in packages for leg, _ in package.legs}, key=str)
    for size in (1, 2):
        for quote in clearer.quote(market, legs, Decimal(size), terms):
            implied[quote.contract, size, Side.BUY] = quote.ask or Decimal("Infinity")
            implied[quote.contract, size, Side.SELL] = quote.bid or Decimal(0)
    takes = {Side.BUY: Side.SELL, Side.SELL: Side.BUY}
    listed = {(o.contract, size, takes[o.side]): o.price for o in market.orders for size in (1, 2)}
    for package, quote in zip(packages, clearer.quote(market, packages, _ONE, terms), strict=True):
        own = Decimal("Infinity") if quote.ask is None or quote.bid is None else quote.ask - quote.bid
        added, on_screen = (
            from_legs(package, p, Side.BUY) - from_legs(package, p, Side.SELL) for p in (implied, listed)
        )
        yield own, added, on_screen


def with_packages(market: Market, packages: list[Package], terms: Terms, draw: random.Random) -> Market:
    """They lie a little outside their legs' listed prices, and any that would trade have traded."""
    takes = {Side.BUY: Side.SELL, Side.SELL: Side.BUY}
    listed = {(o.contract, size, o.side): o.price for o in market.orders for size in (1, 2)}
    orders = []
    for number in range(_RESTING):
        package, side = draw.choice(packages), draw.choice(list(takes))
        price = from_legs(package, listed, side) - side.sign * _CENT * draw.randint(0, 5)
        orders.append(Order(f"package {number}", side, package, _SIZE, price))
    return Clearer().remainder(replace(market, orders=(*market.orders, *orders)), terms)


def seconds(market: Market, terms: Terms) -> float:
    times = []
    for _ in range(_REPEATS):
        started = process_time()
        Clearer().clear(market, terms)
        times.append(process_time() - started)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--lot", type=Decimal, default=_ONE)
    options, draw = parser.parse_args(), random.Random(1)
    terms, found, times = Terms(lot=options.lot), list[tuple[Decimal, Decimal, Decimal]](), []
    Clearer().warm_up(combo=False)
    for market in split_markets(read_orders(options.files).orders):
        market = replace(market, orders=tuple(replace(order, quantity=_SIZE) for order in market.orders))
        if packages := list(spreads(market := Clearer().remainder(market, terms))):
            found += widths(market, draw.sample(packages, min(_QUOTED, len(packages))), terms)
            times.append(
                (seconds(market, terms), seconds(with_packages(market, packages, terms, draw), terms))
            )
    wider = [own - added for own, added, _ in found if own > added]
    print(
        f"{len(found)} packages in {len(times)} markets; {len(wider)} wider than their legs' quotes added up"
    )
    print(f"  by at most {max(wider, default=0)}")
    for name, place in (("their own quotes", 0), ("their legs' quotes", 1), ("listed prices", 2)):
        print(f"mean ask less bid, from {name}: {mean(each[place] for each in found):.3f}")
    ratios = [more / less for less, more in times]
    print(f"clearing: {1e3 * median(less for less, _ in times):.2f} ms at the median without packages")
    print(f"with {_RESTING}: {median(ratios):.2f} times that at the median, and {max(ratios):.2f} at most")


if __name__ == "__main__":
    main()
