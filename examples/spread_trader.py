"""Buy a package whole at its quoted net price, if that is within a limit, and show what each leg cost.

python examples/spread_trader.py 'C(AAPL, 190, 2030-06-21) - C(AAPL, 210, 2030-06-21)' 5 9.5
"""

import asyncio
import os
import sys
from decimal import Decimal

from combex import Client


async def main(package: str, quantity: str, limit: str) -> None:
    async with await Client.connect(os.environ["COMBEX_URL"], os.environ["COMBEX_CREDENTIALS"]) as client:
        quote = await client.quote(package, quantity, in_full=True)
        # A net price may be zero or negative, so only None means that there is none.
        if quote.ask is None or quote.ask > Decimal(limit):
            sys.exit(f"{quote.contract} is not on offer for {limit}: the ask is {quote.ask}")
        order = await client.place("buy", package, quantity=quantity, price=quote.ask, time_in_force="fok")
        async for report in client.reports():
            if report.order.order_id == order.order_id:
                for leg in report.legs:
                    print(f"{leg.side} {leg.quantity} {leg.contract} at {leg.price}")
                if report.last_price is not None:
                    print(f"net price {report.last_price}")
                if not report.order.leaves_quantity:
                    print(report.order.status)
                    return


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
