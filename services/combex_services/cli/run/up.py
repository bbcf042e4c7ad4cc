"""`combex up`: NATS and every service on this machine."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from combex_services.cli.output.terminal import show
from combex_services.cli.run.console_port import ConsolePort, choose_console_port
from combex_services.cli.run.serve import Level, LogLevel, RulesFile

if TYPE_CHECKING:
    from combex.book.rules import MarginRules

DEFAULT_DATA = Path("combex-data")
OPERATOR = "operator"

Data = Annotated[Path, typer.Option(envvar="COMBEX_DATA", metavar="DIR", help="The exchange's data folder.")]


def up(
    data: Data = DEFAULT_DATA,
    host: Annotated[str, typer.Option(help="The address that NATS listens on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="NATS's port. 0 picks a free one.")] = 4222,
    console_port: ConsolePort = None,
    rules: RulesFile = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Require TLS, with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's key.")] = None,
    tls_ca: Annotated[
        Path | None, typer.Option(help="Its authority, if the system does not trust it.")
    ] = None,
    max_storage: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10**9,
            metavar="MB",
            help="Refuse orders once this much is stored.",
            show_default="two thirds of the free disk",
        ),
    ] = None,
    log_level: Level = LogLevel.WARNING,
) -> None:
    """Run NATS and every service on this machine until Ctrl-C. Any process that dies is restarted."""
    from nats.js.errors import NotFoundError

    from combex.protocol.endpoints import Role
    from combex_services.local.exchange import Services, embedded_nats
    from combex_services.local.folder import DataFolder
    from combex_services.local.foreground import run_until_stopped
    from combex_services.local.nats_server import default_max_storage, free_port, storage_limit
    from combex_services.local.reach import open_store
    from combex_services.local.tls import read_tls
    from combex_services.runtime.names import AUDITOR, Service, Stream
    from combex_services.runtime.rules_file import load_rules, require_margin_stated
    from combex_services.runtime.storage.journal import list_books

    in_force = load_rules(rules)
    tls = read_tls(tls_cert, tls_key, tls_ca)
    folder = DataFolder(data)
    limit = storage_limit(max_storage) if max_storage else None
    arguments = ["--log-level", log_level, *(["--rules", str(rules)] if rules else [])]
    arguments += ["--tls-ca", str(tls_ca)] if tls_ca else []

    async def run() -> None:
        if folder.is_new and OPERATOR not in folder.registry.read().users:
            folder.registry.add(OPERATOR, Role.OPERATOR)
        async with embedded_nats(folder, host, port or free_port(), limit, tls) as (_, url):
            # A certificate or rules that the services won't accept get one clear error here, not seven there.
            key = folder.registry.service_credentials(AUDITOR)
            async with open_store(AUDITOR, url, key, tls_ca) as store:
                with suppress(NotFoundError):  # The first keeper makes the journal.
                    await store.jetstream.stream_info(Stream.JOURNAL)
                    require_margin_stated(in_force, await list_books(store))
                page_port = choose_console_port(console_port)
            arguments.extend(["--max-storage", str(max_storage or default_max_storage(data))])
            async with Services(folder, url, arguments) as services:
                await services.start(Service, "--listen", f"127.0.0.1:{page_port}")
                show(f"combex is up at {url}, with its data in {data}. Ctrl-C stops it.")
                show(f"The console is at http://127.0.0.1:{page_port}/")
                show(f"To let a trader in: combex admin account add NAME --data {data}")
                show(_margin_advice(in_force.margin, data))
                await asyncio.Event().wait()

    run_until_stopped(run(), "up")


def _margin_advice(margin: "MarginRules", data: Path) -> str:
    if not margin.enabled:
        return "Margin is off, so orders need no collateral."
    uncapped = "" if margin.caps else ", and with no [margin.caps] a call can be offered only with cover"
    return f"Margin is on{uncapped}. To fund a trader: combex admin deposit NAME AMOUNT --data {data}"
