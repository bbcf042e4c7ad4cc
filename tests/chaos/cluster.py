"""An exchange on three NATS nodes, with TLS, the venue's rules under margin, two gateways and two keepers."""

from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

from combex_services.local.exchange import Services
from combex_services.local.nats_server import NatsServer, free_port
from combex_services.runtime.names import Service
from tests.chaos.load import CAP, TICKERS
from tests.chaos.network import Loopback
from tests.support.certificates import certify
from tests.support.live import plain_environment
from tests.support.programs import EXAMPLES

ROUTE_PINGS = {"ping_interval": "1s", "ping_max": 4}
"""As in deploy/base/nats/nats.conf."""
_MARGIN = {
    "COMBEX_RULES__MARGIN__ENABLED": "true",
    "COMBEX_RULES__MARGIN__CAPS": "{" + ", ".join(f"{ticker}={CAP}" for ticker in TICKERS) + "}",
}


class Node(NatsServer):
    def __init__(self, launcher, *arguments):
        super().__init__(*arguments)
        self._command = [*launcher, *self._command]

    def _require_port(self):
        """Its address may be in another namespace."""


@asynccontextmanager
async def three_nodes(folder, network=None, tls=None, more=None, accounts=str):
    """The servers, and the URLs of all. `accounts` edits the text of accounts.conf."""
    folder.registry.prepare()
    folder.registry.config.write_text(accounts(folder.registry.config.read_text()))
    network, ports = network or Loopback(), set()
    while len(ports) < 6:
        ports.add(free_port())
    clients = list(zip(network.addresses, sorted(ports)[:3], strict=True))
    routes = [f"{host}:{port}" for host, port in zip(network.addresses, sorted(ports)[3:], strict=True)]
    secure = tls.settings() if tls else {}
    mutual = {"tls": secure["tls"] | {"ca_file": str(tls.authority)}} if tls else {}
    async with AsyncExitStack() as stack:
        nodes = []
        for number, route in enumerate(routes):
            name, peers = f"nats-{number + 1}", [f"nats://{other}" for other in routes if other != route]
            cluster = {"name": "chaos", "listen": route, "routes": peers, **ROUTE_PINGS, **mutual}
            settings = {"server_name": name, "cluster": cluster, **secure, **(more or {})}
            nodes.append(Node(network.launcher(number), folder, *clients[number], name, settings))
            stack.push_async_callback(nodes[-1].stop)
            await nodes[-1].launch()
        yield nodes, ",".join(f"{'tls' if tls else 'nats'}://{host}:{port}" for host, port in clients)


@asynccontextmanager
async def clustered_exchange(folder, network):
    tls = certify(folder.path, set(network.addresses))
    arguments = ["--rules", str(EXAMPLES / "venue.toml"), "--replicas", "3", "--tls-ca", str(tls.authority)]
    arguments += ["--listen", f"127.0.0.1:{free_port()}"]
    with (folder.path / "services.log").open("ab") as log:
        async with (
            three_nodes(folder, network, tls) as (nodes, url),
            Services(folder, url, arguments, plain_environment() | _MARGIN, log) as services,
        ):
            await services.start([*Service, Service.KEEPER, Service.GATEWAY])
            yield SimpleNamespace(
                folder=folder, url=url, ca=tls.authority, nodes=nodes, network=network, services=services
            )
