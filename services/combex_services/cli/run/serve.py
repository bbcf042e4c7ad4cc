"""`combex serve`: one service against a given NATS."""

import importlib
import os
import re
import socket
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from combex.market.rejection import Code, Rejected, quoted
from combex_services.runtime.names import Service


class LogLevel(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


RulesFile = Annotated[
    Path | None,
    typer.Option(
        "--rules",
        envvar="COMBEX_RULES_FILE",
        metavar="FILE",
        help="Market rules, in TOML. Give them at every start.",
    ),
]
TlsCa = Annotated[
    Path | None, typer.Option(envvar="COMBEX_TLS_CA", help="Require TLS, and trust this authority.")
]
Level = Annotated[LogLevel, typer.Option(envvar="COMBEX_LOG_LEVEL", help="The least that is logged.")]


def serve(
    service: Annotated[Service, typer.Argument(help="The service to run.")],
    credentials: Annotated[
        Path,
        typer.Option(envvar="COMBEX_CREDENTIALS", help="The service's key file, from credentials/services/."),
    ],
    url: Annotated[
        str, typer.Option(envvar="COMBEX_URL", help="NATS servers, with commas.")
    ] = "nats://127.0.0.1:4222",
    rules: RulesFile = None,
    name: Annotated[
        str | None,
        typer.Option(envvar="COMBEX_NAME", help="Unique among running processes. Default: host and pid."),
    ] = None,
    tls_ca: TlsCa = None,
    http: Annotated[
        str | None,
        typer.Option(envvar="COMBEX_HTTP", metavar="HOST:PORT", help="Serve /livez, /readyz, /metrics."),
    ] = None,
    listen: Annotated[
        str,
        typer.Option(envvar="COMBEX_LISTEN", metavar="HOST:PORT", help="Where the console serves its page."),
    ] = "127.0.0.1:8080",
    replicas: Annotated[
        int,
        typer.Option(
            envvar="COMBEX_REPLICAS", min=1, max=5, help="Copies of each stream that a keeper creates."
        ),
    ] = 1,
    max_storage: Annotated[
        int | None,
        typer.Option(
            envvar="COMBEX_MAX_STORAGE",
            min=1,
            metavar="MB",
            help="A keeper refuses orders once a node stores this much.",
        ),
    ] = None,
    shard: Annotated[
        str,
        typer.Option(
            envvar="COMBEX_SHARD", metavar="I/N", help="A quote publisher's share of the underlyings."
        ),
    ] = "0/1",
    log_level: Level = LogLevel.INFO,
    clock_offset: Annotated[float, typer.Option(hidden=True)] = 0.0,
    announce: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run one service until SIGTERM."""
    from combex_services.runtime.rules_file import load_rules
    from combex_services.runtime.service import run
    from combex_services.runtime.settings import Settings

    index, count = _parse_shard(shard) if service is Service.QUOTE_PUBLISHER else (0, 1)
    settings = Settings(
        service=service,
        instance=re.sub(r"[^A-Za-z0-9_-]", "-", name or f"{socket.gethostname()}-{os.getpid()}"),
        url=url,
        credentials=credentials,
        tls_ca=tls_ca,
        rules=load_rules(rules),
        replicas=replicas,
        max_storage_bytes=max_storage and max_storage * 10**6,
        shard=index,
        shards=count,
        http=None if http is None else _parse_address(http, "http"),
        listen=_parse_address(listen, "listen"),
        log_level=log_level,
        clock_offset_seconds=clock_offset,
        announce=announce,
    )
    package = "clearer" if service.endswith("-clearer") else service.replace("-", "_")
    if not run(settings, importlib.import_module(f"combex_services.{package}").serve):
        raise typer.Exit(1)


def _parse_shard(text: str) -> tuple[int, int]:
    parts = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
    if parts is None or int(parts[1]) >= int(parts[2]):
        raise Rejected(Code.INVALID_VALUE, "shard", f"--shard {quoted(text)} must be like 0/2 or 1/2")
    return int(parts[1]), int(parts[2])


def _parse_address(text: str, field: str) -> tuple[str, int]:
    parts = re.fullmatch(r"(?:(.*):)?([0-9]{1,5})", text)
    if parts is None or int(parts[2]) > 65535:
        raise Rejected(Code.INVALID_VALUE, field, f"--{field} {quoted(text)} must be like 127.0.0.1:8080")
    return parts[1] or "127.0.0.1", int(parts[2])
