"""Starting and stopping the processes of a local exchange."""

import asyncio
import os
import signal
import sys
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import IO

from combex_services.local.child import Child
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import NatsServer, reload_accounts
from combex_services.local.tls import Tls
from combex_services.runtime.names import Service

TRADING_SERVICES = tuple(service for service in Service if service is not Service.CONSOLE)
"""All but the console, which needs a port of its own."""


class Services:
    """Service processes on one NATS server. They stop when the `async with` block ends."""

    def __init__(
        self,
        folder: DataFolder,
        url: str,
        arguments: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
        errors: IO[bytes] | None = None,
    ) -> None:
        """`arguments` go to every `combex serve`, and the services' logs to `errors`."""
        self.children: dict[str, Child] = {}
        self._folder = folder
        self._arguments = ["--url", url, "--announce", *arguments]
        self._environment = dict(os.environ if environment is None else environment)
        self._errors = errors

    async def __aenter__(self) -> "Services":
        return self

    async def __aexit__(self, *_: object) -> None:
        # Gateways go first, so that the others can still answer what has come in.
        gateways = [name for name in self.children if name.startswith(Service.GATEWAY)]
        await self.stop(*gateways)
        await self.stop(*self.children)

    async def start(self, services: Iterable[Service], *arguments: str) -> None:
        """Add a process for each service named, and return when all are ready."""
        started = [self._add(service, arguments) for service in services]
        for child in started:
            await child.start()
        await asyncio.gather(*(child.wait_until_announced() for child in started))
        for child in started:
            child.keep_running()

    async def stop(self, *instances: str) -> None:
        await asyncio.gather(*(self.children.pop(name).stop() for name in instances))

    def _add(self, service: Service, arguments: Sequence[str]) -> Child:
        name = next(
            name for n in range(1, len(self.children) + 2) if (name := f"{service}-{n}") not in self.children
        )
        credentials = self._folder.registry.service_credentials(service)
        command = [sys.executable, "-P", "-m", "combex_services", "serve", service, "--name", name]
        command += ["--credentials", str(credentials), *self._arguments, *arguments]
        self.children[name] = Child(name, command, self._environment, self._errors)
        return self.children[name]


@asynccontextmanager
async def embedded_nats(
    folder: DataFolder, host: str, port: int, more: Mapping[str, object] | None = None, tls: Tls | None = None
) -> AsyncIterator[tuple[NatsServer, str]]:
    """Take the folder, run a server on it, and give the server and its URL."""
    url = f"{'tls' if tls else 'nats'}://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}"
    server = NatsServer(folder, host, port, more={**(tls.settings() if tls else {}), **(more or {})})
    # SIGHUP would be the custom, but a closing terminal sends that, and it has to mean "stop".
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, reload_accounts, server.send)
    with folder.occupied(url, tls.authority if tls else None):
        folder.registry.prepare()
        try:
            await server.launch()
            yield server, url
        finally:
            await server.stop()
