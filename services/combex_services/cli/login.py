"""How a command reaches a running exchange: the options that all such commands share."""

import asyncio
import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from combex.client.session import Session
from combex.client.trader import Client
from combex.market.rejection import Code, Rejected, quoted
from combex.transport.connection import DEFAULT_URL
from combex_services.cli.groups import as_command, take_group
from combex_services.cli.run.up import DEFAULT_DATA, OPERATOR

_RETRY_SECONDS = 3.0  # A person at a shell would rather hear of an outage than wait it out.


def _option(name: str, metavar: str, text: str) -> object:
    variable = f"COMBEX_{name.upper().replace('-', '_')}"
    return typer.Option(
        f"--{name}", envvar=variable, metavar=metavar, rich_help_panel="Connection", help=text
    )


@dataclass(frozen=True, kw_only=True)
class _Login:
    account: Annotated[str | None, _option("account", "NAME", "An account of the exchange in --data.")] = None
    data: Annotated[Path, _option("data", "DIR", "The folder of an exchange on this machine.")] = DEFAULT_DATA
    credentials: Annotated[
        Path | None, _option("credentials", "FILE", "An account's key file, in place of --account.")
    ] = None
    url: Annotated[
        str | None, _option("url", "URL", "NATS servers, with commas. Default: the exchange on this machine.")
    ] = None
    tls_ca: Annotated[Path | None, _option("tls-ca", "FILE", "Require TLS, and trust this authority.")] = None

    async def connect(self, kind: type[Session]) -> Session:
        url, credentials, authority = self.url, self.credentials, None
        if credentials is not None and self.account is not None:
            both = "--account (COMBEX_ACCOUNT) or --credentials (COMBEX_CREDENTIALS)"
            raise Rejected(Code.AMBIGUOUS, "account", f"give {both}, not both")
        if credentials is None:
            if self.account is None and kind is Client:
                reason = "say who is trading, with --account NAME or --credentials FILE"
                raise Rejected(Code.MISSING_FIELD, "account", reason)
            account = OPERATOR if self.account is None else self.account
            url, credentials, authority = _find_local(self.data, account, url)
        return await kind.connect(
            url or DEFAULT_URL, credentials, tls_ca=self.tls_ca or authority, retry_seconds=_RETRY_SECONDS
        )


def connected(command: Callable[..., Coroutine[Any, Any, None]]) -> Callable[..., None]:
    """Make a command of a coroutine whose first parameter is a session, of the kind annotated."""
    session, *own = inspect.signature(command).parameters.values()

    async def run(values: dict[str, Any]) -> None:
        async with await take_group(_Login, values).connect(session.annotation) as opened:
            await command(opened, **values)

    return as_command(lambda **values: asyncio.run(run(values)), command, own, _Login)


def _find_local(data: Path, account: str, url: str | None) -> tuple[str, Path, Path | None]:
    from combex_services.local.folder import DataFolder

    folder = DataFolder(data)
    running = folder.running()
    if url is None:
        if running is None:
            advice = "start one with `combex up`, or give --data, or --url and --credentials"
            raise Rejected(Code.UNAVAILABLE, "data", f"no exchange is running in {data}; {advice}")
        url = running.url
    if account not in folder.registry.read().users:
        reason = f"{data} has no account {quoted(account)}; `combex admin account add` makes one"
        raise Rejected(Code.INVALID_VALUE, "account", reason)
    return url, folder.registry.credentials(account), running.authority if running else None
