"""The Compose file's own commands, settings and health checks, run as local processes."""

import asyncio
import json
from functools import partial

import yaml

from combex.client import Client
from combex.protocol.endpoints import Role
from combex_services.ops.access.registry import Registry
from combex_services.runtime.names import Service
from tests.deploy.containers import ENTRYPOINT, Container, killed_afterwards, new_address
from tests.deploy.manifests import DEPLOY
from tests.support.live import call, take

FOLDER = DEPLOY / "compose"
COMPOSE = yaml.safe_load((FOLDER / "compose.yaml").read_text())


def start(name, folder, address, hosts):
    """`folder` stands for the one that holds the Compose file, where combex-data is concerned."""
    service = COMPOSE["services"][name]
    sources = {target: source for source, target, *_ in (volume.split(":") for volume in service["volumes"])}
    for secret in service.get("secrets", ()):
        sources[f"/run/secrets/{secret['target']}"] = COMPOSE["secrets"][secret["source"]]["file"]
    container = Container(name, folder, address, hosts, sources)
    for target, source in sources.items():
        if source.startswith("./combex-data"):
            container.path(target).parent.mkdir(parents=True, exist_ok=True)
            container.path(target).symlink_to(folder / source)
        else:
            container.write(target, container.localise((FOLDER / source).read_text()))
    command = [*service.get("entrypoint", ENTRYPOINT), *service.get("command", ())]
    settings = service.get("environment", {})
    container.start(command, {name: value for name, value in settings.items() if value is not None})
    return container


async def is_healthy(container):
    _, *command = COMPOSE["services"][container.name]["healthcheck"]["test"]
    return await asyncio.to_thread(container.spawn(command, {}).wait) == 0


async def test_every_container_turns_healthy_and_orders_trade(tmp_path):
    registry = Registry(tmp_path / "combex-data")
    keys = {side: registry.add(side, Role.TRADER) for side in ("buy", "sell")}
    registry.prepare()
    hosts, containers = {"nats": new_address()}, []

    with killed_afterwards(containers):
        containers.append(nats := start("nats", tmp_path, hosts["nats"], hosts))
        await nats.wait_for(partial(is_healthy, nats))
        containers.extend(start(service, tmp_path, new_address(), hosts) for service in Service)
        for container in containers:
            await container.wait_for(partial(is_healthy, container))

        for side, price in (("buy", 12), ("sell", 10)):
            async with await Client.connect(f"nats://{nats.address}:4222", keys[side]) as client:
                await client.place(side, call("AAPL", 100), quantity=1, price=price)
        async with await Client.connect(f"nats://{nats.address}:4222", keys["buy"]) as client:
            _, trade = await take(client.reports(after=0), 2)

        assert trade.last_price == 11
        assert json.loads(await nats.get(8222, "/jsz"))["config"]["sync_always"]
