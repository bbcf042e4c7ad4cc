"""A real NATS server and real service processes, for tests."""

import asyncio
import itertools
import json
import os
import sys
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from nats.errors import NoRespondersError, StaleConnectionError

from combex.client import Client, Downstream, Operator
from combex.protocol.endpoints import Role
from combex.transport.connection import connect
from combex_services.local.exchange import TRADING_SERVICES, Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port, reload_accounts, server_config
from combex_services.local.reach import open_store

NATS_IMAGE = "nats:2.15.1"
EXPIRY = "2130-06-21"
WAIT_SECONDS = 20

_MOST_TICKERS = 1000
_numbers, _tickers = itertools.count(1), itertools.count(1)

VENUE = (
    (Path(__file__).parents[2] / "examples" / "venue.toml")
    .read_text()
    .replace(
        "# AAPL = 600",
        "\n".join(f"{name} = 1000" for name in ("A", "B", *(f"T{n}" for n in range(_MOST_TICKERS)))),
    )
)
"""The venue's rules, with a price cap for A, B and every `ticker`."""


@asynccontextmanager
async def local_nats(folder, more=None):
    async with embedded_nats(folder, "127.0.0.1", free_port(), more) as (server, url):
        yield SimpleNamespace(url=url, send=server.send)


@asynccontextmanager
async def container_nats(folder, more=None):
    from testcontainers.community.nats import NatsContainer

    folder.registry.prepare()
    (folder.path / "nats.conf").write_text(server_config("/data", "0.0.0.0:4222", more))
    container = NatsContainer(NATS_IMAGE).with_volume_mapping(str(folder.path), "/etc/combex", "ro")
    with container.with_command("--config /etc/combex/nats.conf"):
        docker = container.get_wrapped_container()
        yield SimpleNamespace(url=container.nats_uri(), send=lambda number: docker.kill(number.name))


@asynccontextmanager
async def running_exchange(
    nats, path, *, rules="", services=TRADING_SERVICES, arguments=(), server=None, funds=0
):
    """`rules` is TOML, `arguments` go to every service, and `server` adds to the NATS configuration.

    Each `trader` comes with a deposit of `funds`.
    """
    folder = DataFolder(path)
    (path / "rules.toml").write_text(rules)
    arguments = ["--rules", str(path / "rules.toml"), *arguments]
    spare = {role: _issue(folder, role) for role in Role}
    with (path / "services.log").open("ab") as errors:
        async with (
            nats(folder, server) as started,
            Services(folder, started.url, arguments, plain_environment(), errors) as running,
        ):
            await running.start(services)
            exchange = Exchange(folder, started, running, spare, funds)
            try:
                yield exchange
            finally:
                await exchange.close_connections()


def _issue(folder, role):
    """Accounts come in lots, since each reload of the server takes time and may turn away a request."""
    return [
        folder.registry.add(f"{role}{next(_numbers)}", role) for _ in range(8 if role is Role.TRADER else 2)
    ]


class Exchange:
    def __init__(self, folder, server, services, spare, funds=0):
        self._spare, self._funds, self._cashier = spare, funds, None
        self.folder = folder
        self.server = server
        self.services = services
        self.url = server.url
        self._connections = AsyncExitStack()

    def account(self, role=Role.TRADER, name=None):
        """The credentials of a new account."""
        spare = self._spare[role]
        if name or not spare:
            spare += [self.folder.registry.add(name, role)] if name else _issue(self.folder, Role(role))
            reload_accounts(self.server.send)
        return spare.pop()

    async def trader(self, name=None, **options):
        return await self._connect(Client, await self.funded_account(name), **options)

    async def funded_account(self, name=None):
        credentials = self.account(Role.TRADER, name)
        if self._funds:
            self._cashier = self._cashier or await self.operator()
            await self._cashier.deposit(credentials.stem, self._funds)
        return credentials

    async def downstream(self):
        return await self._connect(Downstream, self.account(Role.DOWNSTREAM))

    async def operator(self):
        return await self._connect(Operator, self.account(Role.OPERATOR))

    async def raw(self, role=Role.TRADER, name=None, **options):
        """A bare NATS connection."""
        connection = await connect(self.url, self.account(role, name), **options)
        self._connections.push_async_callback(connection.close)

        async def is_wired():  # A reload may drop a new login, or let it in before its imports work.
            with suppress(NoRespondersError, StaleConnectionError):
                return await connection.request("combex.request.tape", timeout=WAIT_SECONDS)

        await eventually(is_wired)
        return connection

    def store(self, login):
        """`async with exchange.store(login) as store`: JetStream, with the rights of a service or command."""
        return open_store(login, self.url, self.folder.registry.service_credentials(login))

    def logs(self, event=None):
        lines = (self.folder.path / "services.log").read_text().split("\n")[:-1]
        records = [json.loads(line) for line in lines if line.startswith("{")]
        return [record for record in records if event in (None, record["event"])]

    async def logged(self, event, count=1):
        """Wait for so many log lines of one kind."""

        async def lines():
            return len(found := self.logs(event)) >= count and found

        return await eventually(lines)

    async def close_connections(self):
        await self._connections.aclose()

    async def _connect(self, kind, credentials, **options):
        return await self._connections.enter_async_context(
            await kind.connect(self.url, credentials, **options)
        )


def ticker():
    """A ticker that no other test uses."""
    return f"T{next(_tickers) % _MOST_TICKERS}"


def call(underlying, strike):
    return f"C({underlying}, {strike}, {EXPIRY})"


def put(underlying, strike):
    return f"P({underlying}, {strike}, {EXPIRY})"


async def take(feed, count, where=lambda record: True):
    """The next records of a feed that pass a test."""
    records = []
    async with asyncio.timeout(WAIT_SECONDS), aclosing(feed):
        async for record in feed:
            records += [record] if where(record) else []
            if len(records) == count:
                break
    return records


async def eventually(probe):
    """Ask until the answer is true, and return it."""
    async with asyncio.timeout(WAIT_SECONDS):
        while not (answer := await probe()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return answer


async def command(*arguments, folder=None):
    """Run `combex` in a process of its own."""
    process = await start_command(*arguments, cwd=folder, stderr=asyncio.subprocess.PIPE)
    out, err = await process.communicate()
    return SimpleNamespace(status=process.returncode, out=out.decode(), err=err.decode())


def start_command(*arguments, **options):
    return asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "combex_services", *map(str, arguments)),
        env=plain_environment(),
        stdout=asyncio.subprocess.PIPE,
        **options,
    )


def plain_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("COMBEX_")}


def descendants(pid):
    """The command line of every process below one, by pid. Only Linux can tell."""
    found = {}
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in map(int, listing.read_text().split()):
                found |= {child: Path(f"/proc/{child}/cmdline").read_text().split("\0")} | descendants(child)
    return found
