"""`python -m tests.docs.javascript`: a trader on npm's NATS client places an order and gets its fill."""

import asyncio
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from combex_services.runtime.names import Service
from tests.support.live import call, local_nats, running_exchange
from tests.support.programs import EXAMPLES, outcome, running

PACKAGE = "@nats-io/transport-node@3"


async def trade(script, data):
    services = (Service.GATEWAY, Service.KEEPER, Service.SINGLE_CLEARER)
    async with running_exchange(local_nats, data, services=services) as exchange:
        credentials, seller, contract = exchange.account(), await exchange.trader(), call("XYZ", 100)
        await seller.place("sell", contract, quantity=3, price=10)
        async with running(exchange, credentials, "node", script, "buy", contract, 3, 12) as trader:
            return await outcome(trader)


def main():
    if not (shutil.which("node") and shutil.which("npm")):
        sys.exit("this needs node and npm")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["npm", "install", "--prefix", name, "--no-audit", "--no-fund", PACKAGE], check=True)
        (folder / "data").mkdir()
        status, lines = asyncio.run(trade(shutil.copy(EXAMPLES / "trader.mjs", folder), folder / "data"))
    print(*lines, sep="\n")
    if (status, lines) != (0, ["filled 3 at 11"]):
        sys.exit("a bid of 12 and an ask of 10 should have traded 3 at 11")


if __name__ == "__main__":
    main()
