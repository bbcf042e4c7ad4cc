"""A throwaway exchange with simulated traders, narrated as it runs."""

import asyncio
import os
import tempfile
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from combex.client import Client, Downstream
from combex.wire.endpoints import Role
from combex_services.demo.examples import play_examples
from combex_services.demo.narrator import Narrator
from combex_services.demo.traders import Crowd
from combex_services.local.exchange import TRADING_SERVICES, Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.runtime.service import background

_TRADERS = ("buyer", "seller", "maker")


async def run_demo(seconds: float | None, show: Callable[[str], None]) -> None:
    show("Starting NATS and the services. The first start compiles the solver's search, which takes longer.")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("COMBEX_")}
    async with AsyncExitStack() as stack:
        folder = DataFolder(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="combex-"))))
        keys = [folder.registry.add(name, Role.TRADER) for name in (*_TRADERS, "guest")]
        observer_key = folder.registry.add("observer", Role.DOWNSTREAM)
        _, url = await stack.enter_async_context(embedded_nats(folder, "127.0.0.1", free_port()))
        services = await stack.enter_async_context(
            Services(folder, url, ["--log-level", "error"], environment)
        )
        await services.start(TRADING_SERVICES)
        buyer, seller, maker = [
            await stack.enter_async_context(await Client.connect(url, key)) for key in keys[:3]
        ]
        narrator = Narrator(
            await stack.enter_async_context(await Downstream.connect(url, observer_key)), show
        )
        show(f"The exchange is up at {url}. Ctrl-C stops it.")
        show(f"To trade in it yourself, add these to a combex command: --data {folder.path} --account guest")
        today = datetime.now(UTC).date()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), background(narrator.narrate_matches()):
                await play_examples(buyer, seller, narrator, today + timedelta(days=180))
                crowd = Crowd(buyer, seller, maker, narrator, today + timedelta(days=30))
                async with background(narrator.narrate_quotes(crowd.expiry)):
                    await crowd.trade()
    show("Stopped.")
