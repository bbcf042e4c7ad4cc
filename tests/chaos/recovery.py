"""Timing how soon trading resumes after one fault, with no other under way."""

import asyncio
import signal
import time

from combex_services.local.reach import open_store
from combex_services.runtime.names import AUDITOR, Service, Stream
from tests.chaos.load import TICKERS

PROBE_EXPIRY = "2131-06-20"
_GIVE_UP_SECONDS = 100


async def time_trading(traders, books=TICKERS):
    """Seconds until a new pair of orders has traded in each book, and the buyer has heard of it."""

    async def trade_in(book, buyer, seller):
        contract = f"C({book}, 100, {PROBE_EXPIRY})"
        order_id, _ = await asyncio.gather(
            buyer.place("buy", contract, 1, 5), seller.place("sell", contract, 1, 5)
        )
        while order_id not in buyer.traded:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    started = time.monotonic()
    async with asyncio.timeout(_GIVE_UP_SECONDS):
        await asyncio.gather(*(trade_in(book, traders[n], traders[n - 1]) for n, book in enumerate(books)))
    return time.monotonic() - started


async def time_takeover(exchange, operator, traders, number):
    """The keeper stays away until each of its books has traded."""
    books = [book for book in (await operator.status()).books if book.book.isupper()]
    victim = books[0].owner
    child = exchange.services.children[victim]
    child.send(number)
    if number == signal.SIGKILL:
        await exchange.services.stop(victim)
    seconds = await time_trading(traders, [book.book for book in books if book.owner == victim])
    if number == signal.SIGKILL:
        await exchange.services.start([Service.KEEPER])
    else:
        child.send(signal.SIGCONT)
    return seconds


async def journal_leader(exchange):
    """The node whose loss hurts most, once every stream has three current copies."""
    seed = exchange.folder.registry.service_credentials(AUDITOR)
    async with (
        asyncio.timeout(_GIVE_UP_SECONDS),
        open_store(AUDITOR, exchange.url, seed, exchange.ca) as store,
    ):
        while True:
            groups = {name: (await store.describe(name)).cluster for name in Stream}
            if all(group.leader and all(r.current for r in group.replicas) for group in groups.values()):
                return [node.name for node in exchange.nodes].index(groups[Stream.JOURNAL].leader)
            await asyncio.sleep(0.5)
