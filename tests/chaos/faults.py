"""Killing and freezing the processes that the run itself started."""

import asyncio
import signal
import time
from collections import Counter

from combex_services.runtime.names import Service

NATS = "nats"
KINDS = [*Service, Service.KEEPER, Service.KEEPER, NATS, NATS]
PAUSE_SECONDS = 2.5
LONGEST_FREEZE_SECONDS = 14
"""Longer than a lease, and than it takes a client to give up on a server."""
REJOIN_SECONDS = 6
PROBE_EXPIRY = "2131-06-20"


async def inflict(exchange, count, random):
    """Faults overlap, except that two NATS nodes of the three are always left alone."""
    tally, hurt, plan = Counter(), set(), []

    async def strike(child, name, way):
        if way == "kill":
            child.send(signal.SIGKILL)
        else:
            child.send(signal.SIGSTOP)
            await asyncio.sleep(random.uniform(1, LONGEST_FREEZE_SECONDS))
            child.send(signal.SIGCONT)
        await asyncio.sleep(REJOIN_SECONDS if name == NATS else 1)
        hurt.remove(name)

    def victims(kind):
        if kind == NATS:
            return [(node, NATS) for node in exchange.nodes if NATS not in hurt and not node.has_exited]
        children = exchange.services.children.items()
        return [
            (c, name)
            for name, c in children
            if name.startswith(kind) and name not in hurt and not c.has_exited
        ]

    async with asyncio.TaskGroup() as group:
        while tally.total() < count:
            await asyncio.sleep(random.uniform(0, 2 * PAUSE_SECONDS))
            if not any(victims(kind) for kind, _ in plan):
                plan += random.sample(
                    [(kind, way) for kind in KINDS for way in ("kill", "freeze")], 2 * len(KINDS)
                )
            for kind, way in plan:
                if found := victims(kind):
                    plan.remove((kind, way))
                    child, name = random.choice(found)
                    hurt.add(name)
                    tally[str(kind), way] += 1
                    print(f"{time.strftime('%T')} fault {tally.total()}: {way} {child.name}", flush=True)
                    group.create_task(strike(child, name, way))
                    break
    return tally


async def time_takeover(exchange, operator, buyer, seller, number):
    """Seconds from a signal to a keeper, which then stays away, until each of its books has traded."""
    books = [book for book in (await operator.status()).books if book.book.isupper()]
    victim = books[0].owner
    child = exchange.services.children[victim]

    async def trade_in(book):
        contract = f"C({book}, 100, {PROBE_EXPIRY})"
        order_id, _ = await asyncio.gather(
            buyer.place("buy", contract, 1, 5), seller.place("sell", contract, 1, 5)
        )
        while not any(r.order.order_id == order_id and r.match_id for r in buyer.reports):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    started = time.monotonic()
    child.send(number)
    if number == signal.SIGKILL:
        await exchange.services.stop(victim)
    async with asyncio.timeout(60):
        await asyncio.gather(*(trade_in(book.book) for book in books if book.owner == victim))
    seconds = time.monotonic() - started
    if number == signal.SIGKILL:
        await exchange.services.start([Service.KEEPER])
    else:
        child.send(signal.SIGCONT)
    return seconds
