"""The tail of one-asset clearing on a live stream full of ties: python -m benchmarks.stream

Orders arrive one at a time, priced within a few ticks of one model, and each is followed by an auction at the
default lot. Times are CPU time. The baseline for the tail is the median of the same run.
"""

import random
import time
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import product
from statistics import NormalDist, quantiles

from msgspec.structs import replace

from combex.clearing.clearer import Clearer, take_out
from combex.market.contract import Contract
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

EXPIRY = date(2030, 6, 21)
MODEL = NormalDist(100, 10)
ORDERS = 1200
MOST_RESTING = 400


def new_order(name: str, tick: Decimal, most: int, draw: random.Random) -> Order:
    strike, kind, side = draw.randint(85, 115), draw.choice(["call", "put"]), draw.choice(list(Side))
    call = (MODEL.mean - strike) * (1 - MODEL.cdf(strike)) + MODEL.variance * MODEL.pdf(strike)
    value = call if kind == "call" else call + strike - MODEL.mean
    ticks = max(1, round(value / float(tick)) - side.sign * draw.randint(-1, 3))
    return Order.parse(name, side, Contract(kind, "X", strike, EXPIRY), draw.randint(1, most), ticks * tick)


def milliseconds(tick: Decimal, most: int) -> Iterator[float]:
    draw, clearer, market = random.Random(1), Clearer(), Market(EXPIRY, ("X",), ())
    for number in range(ORDERS):
        order = new_order(f"o{number}", tick, most, draw)
        market = replace(market, orders=(*market.orders[-MOST_RESTING:], order))
        started = time.process_time()
        match = clearer.clear(market, Terms())
        yield 1000 * (time.process_time() - started)
        market = take_out(market, match.fills)


def main() -> None:
    Clearer().warm_up(combo=False)
    streams = product(map(Decimal, ("0.01", "0.05", "0.1", "0.25")), (10, 100))
    times = [each for tick, most in streams for each in milliseconds(tick, most)]
    percentiles = quantiles(times, n=1000)
    median = percentiles[499]
    print(f"{len(times)} auctions: median {median:.2f} ms")
    for name, value in (("99%", percentiles[989]), ("99.9%", percentiles[998]), ("worst", max(times))):
        print(f"{name}: {value:.1f} ms, {value / median:.0f} times the median")


if __name__ == "__main__":
    main()
