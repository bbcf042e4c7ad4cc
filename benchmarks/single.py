"""Speed of one-asset clearing and quotes on real chains: python -m benchmarks.single DATA_FOLDER

Times are CPU seconds of this process, each the least of a few runs. The baseline is the paper's procedure:
a fresh dense LP on SCIP for each quote.
"""

import argparse
import random
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from statistics import median, quantiles

from msgspec.structs import replace
from pyscipopt import Model, quicksum

from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.contract import Contract
from combex.market.order import Market, Order, Side, split_markets
from combex.market.terms import Terms

SIZE = Decimal(1)
SPX_TERMS = Terms(rate=Decimal("0.05"), as_of=date(2024, 1, 7))


def seconds(work: Callable[..., object], *arguments: object, runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        started = time.process_time()
        work(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def series(market: Market) -> list[Contract]:
    return list(dict.fromkeys(order.contract for order in market.orders))


def clear_cold(market: Market, terms: Terms) -> None:
    Clearer().clear(market, terms)


def quote_cold(market: Market, terms: Terms) -> None:
    Clearer().quote(market, series(market), SIZE, terms)


def dense_ask(market: Market, target: Contract) -> float:
    """The paper's LP for standard options, with a row for every strike and an entry for every order."""
    model = Model()
    model.hideOutput()
    offset = model.addVar(lb=None)
    fills = [model.addVar(ub=float(order.quantity)) for order in market.orders]
    terms = [(order.side.sign, order.contract.sign, float(order.contract.strike)) for order in market.orders]
    terms.append((1, target.sign, float(target.strike)))
    held = list(zip(terms, [*fills, float(SIZE)], strict=True))
    for price in {0.0, *(strike for _, _, strike in terms)}:
        owed = (side * sign * (price - k) * fill for (side, sign, k), fill in held if sign * (price - k) > 0)
        model.addCons(quicksum(owed) <= offset)
    model.addCons(quicksum(side * fill for (side, sign, _), fill in held if sign > 0) <= 0)
    cash = (o.side.sign * float(o.price) * fill for o, fill in zip(market.orders, fills, strict=True))
    model.setObjective(offset - quicksum(cash))
    model.optimize()
    return float(model.getObjVal())


def speed_up(market: Market, samples: int) -> float:
    """The baseline runs on a sample of the series, and must agree with our quotes there."""
    sample = random.Random(1).sample(series(market), samples)
    started = time.process_time()
    asks = [dense_ask(market, contract) for contract in sample]
    baseline = (time.process_time() - started) / samples * 2 * len(series(market))
    for ask, quote in zip(asks, Clearer().quote(market, sample, SIZE, Terms()), strict=True):
        if quote.ask is None or abs(float(quote.ask) - ask) > 1e-3:
            raise SystemExit(f"the baseline's ask of {ask} disagrees with {quote}")
    return baseline / seconds(quote_cold, market, Terms())


def after_one_order(market: Market, terms: Terms, crossing: bool) -> list[float]:
    """Each new order rests behind a listed one, or takes it, and is gone again before the next."""
    clearer = Clearer()
    market = clearer.remainder(market, terms)
    times = []
    for listed in random.Random(1).sample(market.orders, 100):
        other = Side.SELL if listed.side is Side.BUY else Side.BUY
        behind = listed.price * (1 - listed.side.sign * Decimal("0.01"))
        side, price = (other, listed.price) if crossing else (listed.side, behind)
        orders = (*map(replace, market.orders), Order("new", side, listed.contract, SIZE, price))
        times.append(seconds(clearer.clear, replace(market, orders=orders), terms, runs=1))
    return times


def report(name: str, times: Sequence[float]) -> None:
    tail = quantiles(times, n=20)[-1]
    print(f"{name}: median {median(times) * 1e3:.2f} ms, 95th percentile {tail * 1e3:.2f} ms")


def load(paths: Iterable[Path]) -> list[Market]:
    return split_markets(read_orders(sorted(paths)).orders)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds chains/")
    chains = parser.parse_args().data / "chains"
    dow = load(chains.glob("dow-2019-01-23/*.xlsx"))
    report(f"Dow, {len(dow)} markets, cold clear", [seconds(clear_cold, market, Terms()) for market in dow])
    calm = [market for market in dow if not Clearer().clear(market, Terms()).fills]
    ratios = [speed_up(market, 4) for market in calm[::10]]
    print(f"Dow, all quotes, {len(ratios)} markets: median {median(ratios):.0f}x, least {min(ratios):.0f}x")
    live = min(calm, key=lambda market: abs(len(market.orders) - 200))
    spx = max(load([chains / "vendors/spx_20240107_quotedata.csv"]), key=lambda market: len(market.orders))
    for name, market, terms in (("Dow", live, Terms()), ("SPX", spx, SPX_TERMS)):
        name = f"{name}, {len(series(market))} series, {len(market.orders)} orders"
        report(f"{name}, one order that rests", after_one_order(market, terms, crossing=False))
        report(f"{name}, one order that trades", after_one_order(market, terms, crossing=True))
    print(f"SPX, cold clear: {seconds(clear_cold, spx, SPX_TERMS):.3f} s")
    print(f"SPX, all quotes from cold: {seconds(quote_cold, spx, SPX_TERMS):.3f} s")
    print(f"SPX, all quotes: {speed_up(Clearer().remainder(spx, Terms()), 2):.0f}x")


if __name__ == "__main__":
    main()
