"""Killing, freezing and cutting off the processes that the run itself started."""

import asyncio
import signal
import time
from collections import Counter
from contextlib import asynccontextmanager

from combex_services.runtime.names import Service

NATS = "nats"
WAYS = ("kill", "freeze")
KINDS = [*Service, Service.KEEPER, Service.KEEPER]
PAUSE_SECONDS = 2.0
LONGEST_SECONDS = 14
"""Longer than a lease, and than it takes a client to give up on a server."""
LONG_FREEZE_SECONDS = 65
REJOIN_SECONDS = 6


@asynccontextmanager
async def node_lost(exchange, number, way):
    """The node stays away until the block ends."""
    node = exchange.nodes[number]
    if way == "kill":
        node.send(signal.SIGKILL)
        await node.stop()
        yield
        await node.launch()
    elif way == "freeze":
        node.send(signal.SIGSTOP)
        yield
        node.send(signal.SIGCONT)
    else:
        exchange.network.cut(number, way)
        yield
        exchange.network.mend(number, way)


async def inflict(exchange, count, random):
    """Faults overlap, except that two NATS nodes of the three are always left alone."""
    tally, hurt, plan = Counter(), set(), []
    menu = [(kind, way) for kind in KINDS for way in WAYS]
    menu += [(NATS, way) for way in (*WAYS, *exchange.network.cuts)]

    async def strike_node(node, way):
        is_long = way == "freeze" and tally[NATS, way] == 1
        async with node_lost(exchange, exchange.nodes.index(node), way):
            await asyncio.sleep(LONG_FREEZE_SECONDS if is_long else random.uniform(1, LONGEST_SECONDS))
        await asyncio.sleep(REJOIN_SECONDS)
        hurt.remove(NATS)

    async def strike_service(child, way):
        if way == "kill":
            child.send(signal.SIGKILL)
        else:
            child.send(signal.SIGSTOP)
            await asyncio.sleep(random.uniform(1, LONGEST_SECONDS))
            child.send(signal.SIGCONT)
        await asyncio.sleep(1)
        hurt.remove(child.name)

    def victims(kind):
        if kind == NATS:
            return [] if NATS in hurt else exchange.nodes
        children = exchange.services.children.values()
        return [c for c in children if c.name.startswith(kind) and c.name not in hurt and not c.has_exited]

    async with asyncio.TaskGroup() as group:
        while tally.total() < count:
            await asyncio.sleep(random.uniform(0, 2 * PAUSE_SECONDS))
            if not any(victims(kind) for kind, _ in plan):
                plan += random.sample(menu, len(menu))
            for kind, way in plan:
                if found := victims(kind):
                    plan.remove((kind, way))
                    child = random.choice(found)
                    hurt.add(NATS if kind == NATS else child.name)
                    tally[str(kind), way] += 1
                    print(f"{time.strftime('%T')} fault {tally.total()}: {way} {child.name}", flush=True)
                    group.create_task((strike_node if kind == NATS else strike_service)(child, way))
                    break
    return tally
