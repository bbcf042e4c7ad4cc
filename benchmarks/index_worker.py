"""The cases of `benchmarks.index`, run with whichever version of combex is on the path."""

import resource
import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from time import process_time

import msgspec
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.contract import Contract
from combex.market.order import Market, Order, Side, split_markets
from combex.market.terms import Terms

_CENT, _ONE = Decimal("0.01"), Decimal(1)
_WIDEST = 500


class Case(msgspec.Struct, frozen=True):
    name: str
    seconds: float
    result: str


def cases(folder: Path, terms: Terms) -> Iterator[tuple[str, Callable[[], str]]]:
    for path in sorted(folder.glob("*.csv")):
        market = max(split_markets(read_orders([path]).orders), key=lambda market: len(market.orders))
        if series := sorted({o.contract for o in market.orders if len(o.contract.underlyings) > 1}, key=str):
            yield f"Clear {path.stem}", partial(clear, market, replace(terms, deadline_seconds=2))
        if len(series) > 20:
            yield (
                f"Quote {len(series)} series of {path.stem}",
                partial(quote, Clearer(), market, series, terms),
            )
    chains = split_markets(read_orders([folder / "chains-only.csv"]).orders)
    for count in (10, 30, _WIDEST):
        market, put = index_of(chains, count)
        clearer = Clearer()
        yield f"Quote a put on {count}", partial(quote, clearer, market, [put], terms)
        yield "  after one chain is requoted", partial(quote, clearer, requoted(market), [put], terms)
    higher = Contract("put", dict(put.weights), put.strike + 5, put.expiry)
    spread = Order.parse("bid", "buy", put, 1, 1502), Order.parse("ask", "sell", higher, 1, 1500)
    crossed = replace(market, orders=(*market.orders, *spread))
    yield f"Clear a crossed spread on {_WIDEST}", partial(clear, crossed, replace(terms, deadline_seconds=1))


def index_of(chains: Sequence[Market], count: int) -> tuple[Market, Contract]:
    """So many chains, repeated under other names, and a put on their sum that is near the money."""
    orders, level, names = [], Decimal(0), [f"S{index:03}" for index in range(count)]
    for index, name in enumerate(names):
        chain = chains[index % len(chains)]
        for order in chain.orders:
            moved = Contract(order.contract.type, name, order.contract.strike, chain.expiry)
            orders.append(replace(order, id=f"{name} {order.id}", contract=moved))
        calls = [order for order in chain.orders if order.contract.sign > 0 and order.side is Side.SELL]
        level += min(order.contract.strike + order.price for order in calls)
    put = Contract("put", dict.fromkeys(names, 1), round(level), chain.expiry)
    return Market(chain.expiry, tuple(names), tuple(orders)), put


def requoted(market: Market) -> Market:
    orders = [
        replace(o, id=f"{o.id}+", price=o.price + _CENT) if o.contract.underlyings == ("S000",) else o
        for o in market.orders
    ]
    return replace(market, orders=tuple(orders))


def clear(market: Market, terms: Terms) -> str:
    match = Clearer().clear(market, terms)
    return f"surplus {match.surplus:.2f}, bound {match.bound:.0f}"


def quote(clearer: Clearer, market: Market, contracts: list[Contract], terms: Terms) -> str:
    first, *others = quotes = clearer.quote(market, contracts, _ONE, terms)
    if others:
        return f"{sum((each.bid is not None) + (each.ask is not None) for each in quotes)} sides"
    return " / ".join("none" if price is None else f"{price:.2f}" for price in (first.bid, first.ask))


if __name__ == "__main__":
    Clearer().warm_up(combo=True)
    for name, run in cases(Path(sys.argv[1]), Terms(lot=Decimal(sys.argv[2]))):
        started = process_time()
        result = run()
        print(msgspec.json.encode(Case(name, process_time() - started, result)).decode())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(msgspec.json.encode(Case("In all", process_time(), f"{peak:.0f} MB at the peak")).decode())
