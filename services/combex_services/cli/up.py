"""`combex up`: NATS and every service on this machine."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from combex_services.cli.serve import Level, LogLevel, RulesFile
from combex_services.cli.terminal import show

DEFAULT_DATA = Path("combex-data")

Data = Annotated[Path, typer.Option(envvar="COMBEX_DATA", metavar="DIR", help="The exchange's data folder.")]


def up(
    data: Data = DEFAULT_DATA,
    host: Annotated[str, typer.Option(help="The address that NATS listens on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="NATS's port. 0 picks a free one.")] = 4222,
    rules: RulesFile = None,
    log_level: Level = LogLevel.WARNING,
) -> None:
    """Run NATS and every service on this machine until Ctrl-C. Any process that dies is restarted."""
    from combex_services.local.exchange import TRADING_SERVICES, Services, embedded_nats
    from combex_services.local.folder import DataFolder
    from combex_services.local.foreground import run_until_stopped
    from combex_services.local.nats_server import free_port
    from combex_services.runtime.rules_file import load_rules

    load_rules(rules)
    folder = DataFolder(data)
    arguments = ["--log-level", log_level, *(["--rules", str(rules)] if rules else [])]

    async def run() -> None:
        async with (
            embedded_nats(folder, host, port or free_port()) as (_, url),
            Services(folder, url, arguments) as services,
        ):
            await services.start(TRADING_SERVICES)
            show(f"combex is up at {url}, with its data in {data}. Ctrl-C stops it.")
            show(f"To let a trader in: combex admin account add NAME --data {data}")
            await asyncio.Event().wait()

    run_until_stopped(run(), "up")
