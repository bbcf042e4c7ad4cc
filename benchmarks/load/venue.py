"""A throwaway exchange, and what its processes cost."""

import os
import tempfile
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from combex import Accepted, Client, NewOrder, Operator, Order, Replacement
from combex.protocol.endpoints import Role
from combex.protocol.requests import MAX_BATCH
from combex_services.cli.output.terminal import tell
from combex_services.local.exchange import TRADING_SERVICES, Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.local.reach import open_store
from combex_services.runtime.names import AUDITOR, Bucket, Stream

EXPIRY = "2130-06-21"
_NOTABLE_STEAL_PERCENT = 3
_CAP = 1000  # About three times the dearest Dow stock.
_LIMITS = {f"COMBEX_RULES__LIMITS__{name}": "1000000" for name in ("REQUESTS_PER_SECOND", "OPEN_ORDERS")}


@dataclass
class Venue:
    services: Services
    buyer: Client
    seller: Client
    operator: Operator
    folder: DataFolder
    url: str
    stack: AsyncExitStack

    async def client(self, account: str) -> Client:
        key = self.folder.registry.credentials(account)
        return await self.stack.enter_async_context(await Client.connect(self.url, key))

    async def stored_bytes(self) -> int:
        """In every stream, and in the snapshots."""
        async with open_store(AUDITOR, self.url, self.folder.registry.service_credentials(AUDITOR)) as store:
            streams = [*Stream, Bucket.ARCHIVE.stream]
            return sum([(await store.jetstream.stream_info(name)).state.bytes for name in streams])

    async def rest(self, orders: Sequence[Order]) -> None:
        for side, client in (("buy", self.buyer), ("sell", self.seller)):
            items = [
                NewOrder.of(side, o.contract, quantity=o.quantity, price=o.price)
                for o in orders
                if o.side == side
            ]
            for start in range(0, len(items), MAX_BATCH):
                await enter(client, items[start : start + MAX_BATCH])


async def enter(client: Client, items: Sequence[NewOrder | Replacement]) -> None:
    for result in await client.batch(items):
        if not isinstance(result, Accepted):
            raise result.error()


@asynccontextmanager
async def running_venue(
    rules: str = "",
    *arguments: str,
    accounts: Sequence[str] = (),
    capped: Iterable[str] = (),
    deposit: int = 10**10,
) -> AsyncIterator[Venue]:
    """Every trading service, logging every order as by default. Only the accounts' limits are raised.

    If the rules have margin, each trader has the `deposit`, and the assets in `capped` have a price cap.
    """
    caps = {
        "COMBEX_RULES__MARGIN__CAPS": "{" + ", ".join(f'"{t}" = {_CAP}' for t in sorted(set(capped))) + "}"
    }
    async with AsyncExitStack() as stack:
        folder = DataFolder(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        (folder.path / "rules.toml").write_text(rules)
        keys = [folder.registry.add(name, Role.TRADER) for name in ("buyer", "seller", *accounts)][:2]
        operator_key = folder.registry.add("boss", Role.OPERATOR)
        _, url = await stack.enter_async_context(embedded_nats(folder, "127.0.0.1", free_port()))
        logs = stack.enter_context((folder.path / "services.log").open("wb"))
        flags = ["--rules", str(folder.path / "rules.toml"), *arguments]
        services = await stack.enter_async_context(
            Services(folder, url, flags, os.environ | _LIMITS | caps, logs)
        )
        await services.start(TRADING_SERVICES)
        buyer, seller = [await stack.enter_async_context(await Client.connect(url, key)) for key in keys]
        operator = await stack.enter_async_context(await Operator.connect(url, operator_key))
        for name in ("buyer", "seller", *accounts) if (await operator.rules()).margin else ():
            await operator.deposit(name, deposit)
        yield Venue(services, buyer, seller, operator, folder, url, stack)


def processes() -> dict[str, psutil.Process]:
    """This process and all that it started, by name."""
    named = {"load generator": psutil.Process()}
    for child in psutil.Process().children():
        words = child.cmdline()
        name = words[words.index("--name") + 1] if "--name" in words else child.name()
        named[name] = child
        for number, solver in enumerate(child.children(), 1):
            named[f"{name} solver" + (f" {number}" if number > 1 else "")] = solver
    return named


class Meter:
    """Processor seconds that each process has used since this was made."""

    def __init__(self) -> None:
        self._processes = processes()
        self._before = self._used()
        psutil.cpu_times_percent()

    def seconds(self) -> dict[str, float]:
        if (stolen := getattr(psutil.cpu_times_percent(), "steal", 0)) >= _NOTABLE_STEAL_PERCENT:
            tell(f"warning: the host of this virtual machine took {stolen:.0f}% of its time")
        return {name: used - self._before[name] for name, used in self._used().items()}

    def _used(self) -> dict[str, float]:
        return {name: sum(process.cpu_times()[:2]) for name, process in self._processes.items()}
