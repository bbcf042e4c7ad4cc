"""Quote calls and puts around a price, and back away a little after each fill.

python examples/market_maker.py XYZ 2030-06-21 100
"""

import asyncio
import os
import sys
from decimal import Decimal
from itertools import product
from statistics import NormalDist

from combex import Client, Contract, ExecType, NewOrder, OptionType, OrderState, Rejected, Rejection, Side

SIZE = 10
MARGIN = Decimal("0.25")
VOLATILITY = 0.2


def fair_value(contract: Contract, forward: float) -> Decimal:
    """Bachelier's formula."""
    deviation = VOLATILITY * forward
    depth = contract.sign * (forward - float(contract.strike)) / deviation
    return Decimal(f"{deviation * (depth * NormalDist().cdf(depth) + NormalDist().pdf(depth)):.2f}")


def opening_orders(ticker: str, expiry: str, forward: float) -> list[NewOrder]:
    orders = []
    for kind, share, side in product(OptionType, (0.9, 0.95, 1, 1.05, 1.1), Side):
        contract = Contract(kind, ticker, f"{share * forward:.2f}", expiry)
        price = fair_value(contract, forward) - side.sign * MARGIN
        orders.append(NewOrder.of(side, contract, quantity=SIZE, price=price, cancel_on_disconnect=True))
    return orders


async def replenish(client: Client, order: OrderState) -> None:
    price = order.price - order.side.sign * MARGIN
    if order.leaves_quantity:
        await client.replace(order.order_id, quantity=order.cumulative_quantity + SIZE, price=price)
    else:
        await client.place(order.side, order.contract, quantity=SIZE, price=price, cancel_on_disconnect=True)


async def main(ticker: str, expiry: str, forward: str) -> None:
    async with await Client.connect(os.environ["COMBEX_URL"], os.environ["COMBEX_CREDENTIALS"]) as client:
        results = await client.batch(opening_orders(ticker, expiry, float(forward)))
        refusals = [result.reason for result in results if isinstance(result, Rejection)]
        print(f"quoting {len(results) - len(refusals)} orders", *refusals, sep="\n", flush=True)
        async for report in client.reports():
            if report.exec_type is ExecType.TRADE:
                order = report.order
                print(order.side, report.last_quantity, order.contract, "at", report.last_price, flush=True)
                try:
                    await replenish(client, order)
                except Rejected as refusal:  # The order may have filled meanwhile, and its report will come.
                    print(refusal, flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
