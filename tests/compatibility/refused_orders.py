"""A program on the first release, which breaks each guard of examples/venue.toml and prints the answers."""

import asyncio
import sys

from combex import Client, Rejected


async def main(url, *keys):
    async with await Client.connect(url, keys[0]) as maker, await Client.connect(url, keys[1]) as taker:
        await maker.place("sell", "C(A, 100, 2130-06-21)", quantity=1, price=10)
        for terms, price in [("A, 100", "9.999"), ("A, 100.001", 9), ("5000 A, 100", 9), ("A, 100", 100)]:
            try:
                await taker.place("buy", f"C({terms}, 2130-06-21)", quantity=1, price=price)
            except Rejected as refusal:
                print(refusal.code, refusal.field)


asyncio.run(main(*sys.argv[1:]))
