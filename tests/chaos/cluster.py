"""An exchange on three NATS nodes on loopback, with two gateways and two keepers."""

from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

from combex_services.local.exchange import Services
from combex_services.local.nats_server import NatsServer, free_port
from combex_services.runtime.names import Service
from tests.support.live import plain_environment

HOST = "127.0.0.1"
RULES = "[baskets]\ninterval_seconds = 0.5\ndeadline_seconds = 2\n"


@asynccontextmanager
async def three_nodes(folder):
    """The servers, and the URLs of all."""
    folder.registry.prepare()
    ports = set()
    while len(ports) < 6:
        ports.add(free_port())
    clients, routes = sorted(ports)[:3], sorted(ports)[3:]
    async with AsyncExitStack() as stack:
        nodes = []
        for number, (port, route) in enumerate(zip(clients, routes, strict=True), 1):
            peers = [f"nats://{HOST}:{other}" for other in routes if other != route]
            settings = {
                "server_name": f"nats-{number}",
                "cluster": {"name": "chaos", "listen": f"{HOST}:{route}", "routes": peers},
            }
            nodes.append(NatsServer(folder, HOST, port, f"nats-{number}", settings))
            stack.push_async_callback(nodes[-1].stop)
            await nodes[-1].launch()
        yield nodes, ",".join(f"nats://{HOST}:{port}" for port in clients)


@asynccontextmanager
async def clustered_exchange(folder):
    rules = folder.path / "rules.toml"
    rules.write_text(RULES)
    arguments = ["--rules", str(rules), "--replicas", "3", "--listen", f"{HOST}:{free_port()}"]
    with (folder.path / "services.log").open("ab") as log:
        async with (
            three_nodes(folder) as (nodes, url),
            Services(folder, url, arguments, plain_environment(), log) as services,
        ):
            await services.start([*Service, Service.KEEPER, Service.GATEWAY])
            yield SimpleNamespace(folder=folder, url=url, nodes=nodes, services=services)
