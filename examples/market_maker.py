"""Quote calls and puts around a price, and move the whole chain after each fill.

python examples/market_maker.py XYZ 2030-06-21 100
"""

import asyncio
import os
import sys
from itertools import product
from statistics import NormalDist

from combex import Client, Contract, ExecType, OptionType, TwoSidedQuote

SIZE = 10
EDGE = 0.25
VOLATILITY = 0.2
LEAN = 0.125  # How far each contract that trades moves the forward.


def fair_value(contract: Contract, forward: float, deviation: float) -> float:
    """Bachelier's formula."""
    depth = contract.sign * (forward - float(contract.strike)) / deviation
    return deviation * (depth * NormalDist().cdf(depth) + NormalDist().pdf(depth))


def two_sided(contract: Contract, value: float) -> TwoSidedQuote:
    bid = f"{value - EDGE:.2f}" if value - EDGE >= 0.01 else None
    return TwoSidedQuote.of(contract, bid=bid, ask=f"{value + EDGE:.2f}", size=SIZE)


async def main(ticker: str, expiry: str, opening: str) -> None:
    forward = float(opening)
    deviation = VOLATILITY * forward
    chain = [
        Contract(kind, ticker, f"{share * forward:.2f}", expiry)
        for kind, share in product(OptionType, (0.9, 0.95, 1, 1.05, 1.1))
    ]
    async with await Client.connect(os.environ["COMBEX_URL"], os.environ["COMBEX_CREDENTIALS"]) as client:

        async def quote(forward: float) -> int:
            quotes = [two_sided(contract, fair_value(contract, forward, deviation)) for contract in chain]
            return (await client.mass_quote(ticker, expiry, quotes, cancel_on_disconnect=True)).count

        print(f"quoting {await quote(forward)} bids and asks", flush=True)
        async for report in client.reports():
            if report.exec_type is ExecType.TRADE and report.last_quantity:
                order = report.order
                print(order.side, report.last_quantity, order.contract, "at", report.last_price, flush=True)
                # Whoever bought a call or sold a put may know that the price is going up.
                forward -= LEAN * order.side.sign * order.contract.sign * float(report.last_quantity)
                await quote(forward)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
