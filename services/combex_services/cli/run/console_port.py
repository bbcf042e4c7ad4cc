"""Where a local exchange serves its console."""

from typing import Annotated

import typer

_USUAL_PORT = 8080

ConsolePort = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=65535,
        metavar="PORT",
        help="The web page's port, on loopback. 0 picks a free one.",
        show_default=f"{_USUAL_PORT}, if it is free",
    ),
]


def choose_console_port(asked: int | None) -> int:
    from combex_services.local.nats_server import free_port, require_free

    port = asked or free_port(_USUAL_PORT if asked is None else 0)
    require_free("127.0.0.1", port, "--console-port")
    return port
