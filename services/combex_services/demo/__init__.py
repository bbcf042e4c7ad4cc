"""A throwaway exchange with simulated traders, narrated as it runs."""

import asyncio
import os
import tempfile
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from combex.client import Client, Operator
from combex.protocol.endpoints import Role
from combex_services.demo.customers import Customers
from combex_services.demo.examples import play_examples
from combex_services.demo.maker import Makers
from combex_services.demo.narrator import Narrator
from combex_services.demo.rules import venue_rules
from combex_services.local.exchange import Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service
from combex_services.runtime.service import background

_TRADERS = ("buyer", "seller", "maker1", "maker2")
_FRIDAY = 4
_CAPS = "{ AAPL = 600, MSFT = 1200, DIS = 400, A = 30, B = 30, C = 30 }"  # About three times each price.
_DEPOSIT = 100_000_000  # Enough for days of trading.


async def run_demo(seconds: float | None, console_port: int, show: Callable[[str], None]) -> None:
    show("Starting NATS and the services. The first start compiles the solver's search, which takes longer.")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("COMBEX_")}
    environment["COMBEX_RULES__MARGIN__CAPS"] = _CAPS
    async with AsyncExitStack() as stack:
        folder = DataFolder(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="combex-"))))
        keys = [folder.registry.add(name, Role.TRADER) for name in _TRADERS]
        folder.registry.add("guest", Role.TRADER)
        narrator_key = folder.registry.add("narrator", Role.OPERATOR)
        _, url = await stack.enter_async_context(embedded_nats(folder, "127.0.0.1", free_port()))
        services = await stack.enter_async_context(
            Services(folder, url, ["--log-level", "error", "--rules", str(venue_rules())], environment)
        )
        await services.start(Service, "--listen", f"127.0.0.1:{console_port}")
        buyer, seller, *makers = [await stack.enter_async_context(await Client.connect(url, k)) for k in keys]
        operator = await stack.enter_async_context(await Operator.connect(url, narrator_key))
        for name in (*_TRADERS, "guest"):
            await operator.deposit(name, _DEPOSIT)
        narrator = Narrator(operator, f"http://127.0.0.1:{console_port}/", show)
        narrator.welcome(url, folder.path)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), background(narrator.narrate_matches()):
                await _trade(buyer, seller, makers, narrator)
    show("Stopped.")


async def _trade(buyer: Client, seller: Client, making: list[Client], narrator: Narrator) -> None:
    """The makers go first, so that the console has chains to show while the examples play."""
    makers = Makers(making, await buyer.rules(), [_friday_after(days) for days in (30, 90)])
    await makers.quote()
    # The examples expire before the makers' chains, and so soon that interest hardly changes their figures.
    await play_examples(buyer, seller, narrator, _friday_after(1))
    async with background(makers.keep_quoting()):
        await Customers(buyer, seller, makers, narrator).trade()


def _friday_after(days: int) -> date:
    day = datetime.now(UTC).date() + timedelta(days=days)
    return day + timedelta(days=(_FRIDAY - day.weekday()) % 7)
