"""Put a floor under a whole portfolio with one put, if that costs no more than a budget.

python examples/hedger.py '2 AAPL + MSFT' 700 2030-06-21 30
"""

import asyncio
import os
import sys
from decimal import Decimal

from combex import Client, Contract


async def main(portfolio: str, floor: str, expiry: str, budget: str) -> None:
    put = Contract("put", portfolio, floor, expiry)
    async with await Client.connect(os.environ["COMBEX_URL"], os.environ["COMBEX_CREDENTIALS"]) as client:
        quote = await client.quote(put)
        if quote.ask is None or quote.ask > Decimal(budget):
            sys.exit(f"{put} is not on offer for {budget}: the ask is {quote.ask}")
        # Immediate or cancel: if the book has moved away, nothing is left resting.
        order = await client.place("buy", put, quantity=1, price=quote.ask, time_in_force="ioc")
        async for report in client.reports():
            if report.order.order_id == order.order_id:
                if report.last_price is not None:
                    print(f"bought {report.last_quantity} {put} at {report.last_price}")
                if not report.order.leaves_quantity:
                    print(report.order.status)
                    return


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
