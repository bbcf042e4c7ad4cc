"""Place an order and wait for its fills with nothing but a NATS client and JSON.

python examples/raw_trader.py buy 'C(XYZ, 100, 2030-06-21)' 1 12
"""

import asyncio
import json
import os
import sys
import uuid
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import nats
from nats.aio.client import Client as Nats


async def ask(connection: Nats, verb: str, **request: object) -> Any:
    """Any request may be sent again unchanged, which is the answer to every passing fault."""
    for _ in range(20):
        with suppress(nats.errors.TimeoutError, nats.errors.NoRespondersError):
            message = await connection.request(f"combex.request.{verb}", json.dumps(request).encode(), 6)
            reply = json.loads(message.data)
            if reply["type"] != "rejected":
                return reply
            if not reply["retryable"]:
                sys.exit(f"{reply['code']}: {reply['reason']}")
        await asyncio.sleep(0.5)
    sys.exit("the exchange does not answer")


async def reports(connection: Nats, after: int) -> AsyncIterator[Any]:
    """The replay is the record. A live message, or a silence, only says that it is time to read it."""
    live = await connection.subscribe("combex.reports")
    while True:
        page = await ask(connection, "reports", after=after)
        for report in page["records"]:
            after = report["sequence"]
            yield report
        if after >= page["latest"]:
            with suppress(nats.errors.TimeoutError):
                await live.next_msg(timeout=2)


async def main(seed: str, side: str, contract: str, quantity: str, price: str) -> None:
    async with await nats.connect(os.environ["COMBEX_URL"].split(","), nkeys_seed_str=seed) as connection:
        start = (await ask(connection, "reports"))["latest"]
        terms = {"side": side, "contract": contract, "quantity": quantity, "price": price}
        accepted = await ask(connection, "place", client_order_id=uuid.uuid4().hex, **terms)
        async for report in reports(connection, start):
            if report["order"]["order_id"] == accepted["order_id"]:
                if report["exec_type"] == "trade":
                    print(f"filled {report['last_quantity']} at {report['last_price']}")
                if report["order"]["leaves_quantity"] == "0":
                    return


if __name__ == "__main__":
    asyncio.run(main(Path(os.environ["COMBEX_CREDENTIALS"]).read_text().strip(), *sys.argv[1:]))
