"""Auctions under maker protection, beside a plain MILP: python -m benchmarks.protection DATA_FOLDER

Three makers quote each Dow chain, each a cent wider than the last and with an allowance of 10 to 60.
Customers then send one large order, or several. Times are CPU seconds of this process.
"""

import argparse
import random
import time
from decimal import Decimal
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from benchmarks.single import load
from benchmarks.whole_lots import CENT, plain_milp
from combex import Market, Order, Side, Terms
from combex.clearing import Clearer
from combex.market.order import Allowance

MAKERS = 3


def with_makers(chain: Market, draw: random.Random) -> Market:
    orders, allowances = [], []
    for maker in range(MAKERS):
        quotes = [
            Order(f"{maker}/{o.id}", o.side, o.contract, Decimal(draw.randint(1, 10)), price)
            for o in chain.orders
            if (price := o.price - o.side.sign * maker * CENT) > 0
        ]
        orders += quotes
        allowances.append(Allowance(tuple(quote.id for quote in quotes), Decimal(draw.randint(10, 60))))
    return replace(chain, orders=tuple(orders), allowances=tuple(allowances))


def customer(name: str, chain: Market, draw: random.Random) -> Order:
    met = draw.choice([order for order in chain.orders if order.price > 1])
    side = Side.SELL if met.side is Side.BUY else Side.BUY
    price = (met.price * (1 + side.sign * Decimal(draw.randint(5, 40)) / 100)).quantize(CENT)
    return Order(name, side, met.contract, Decimal(draw.randint(20, 200)), price)


def compare(chains: list[Market], terms: Terms) -> None:
    shares, ratios, milp_ratios, slack_ratios = [], [], [], []
    for seed, chain in enumerate(chains):
        draw, clearer = random.Random(seed), Clearer()
        chain = clearer.remainder(chain, Terms())
        quoted = with_makers(chain, draw)
        customers = (customer(f"c{n}", chain, draw) for n in range(draw.choice([1, 1, 4])))
        market = replace(quoted, orders=(*quoted.orders, *customers))
        ample = tuple(replace(each, quantity=Decimal(10**6)) for each in market.allowances)
        seconds = []
        for allowances in ((), ample, market.allowances):
            clearer = Clearer()
            clearer.propose(quoted, terms)
            started = time.process_time()
            match = clearer.clear(replace(market, allowances=allowances), terms)
            seconds.append(time.process_time() - started)
        started = time.process_time()
        best = plain_milp(market.orders, allowances=market.allowances, whole=terms.lot == 1)
        milp_ratios.append((time.process_time() - started) / seconds[2])
        shares.append(float(match.surplus) / best if best else 1)
        slack_ratios.append(seconds[1] / seconds[0])
        ratios.append(seconds[2] / seconds[0])
    print(
        f"Lot {terms.lot}: {sum(share > 1 - 1e-5 for share in shares)} of {len(shares)} at the optimum; "
        f"{sum(shares) / len(shares):.2%} of its surplus on average, and {min(shares):.2%} at worst. "
        f"Median time against no protection: {median(slack_ratios):.2f} with room to spare, "
        f"{median(ratios):.1f} without. The plain MILP takes {median(milp_ratios):.1f} times as long."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--markets", type=int, default=30)
    arguments = parser.parse_args()
    dow = load(arguments.data.glob("chains/dow-2019-01-23/*.xlsx"))
    chains = random.Random(0).sample(dow, arguments.markets)
    Clearer().warm_up(combo=False)
    for terms in (Terms(deadline_seconds=2), Terms(lot=Decimal(1), deadline_seconds=2)):
        compare(chains, terms)


if __name__ == "__main__":
    main()
