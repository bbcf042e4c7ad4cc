"""`combex demo`: a private exchange with simulated traders."""

import math
from typing import Annotated

import typer

from combex.market.rejection import Code, Rejected
from combex_services.cli.output.terminal import show
from combex_services.cli.run.console_port import ConsolePort, choose_console_port


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after trading for this long.")] = None,
    console_port: ConsolePort = None,
) -> None:
    """Run a throwaway exchange on loopback, with simulated traders and a web page that shows them."""
    from combex_services.demo import run_demo
    from combex_services.local.foreground import run_until_stopped

    if seconds is not None and not math.isfinite(seconds):
        raise Rejected(Code.NOT_A_NUMBER, "seconds", "--seconds must be a number such as 30")
    run_until_stopped(run_demo(seconds, choose_console_port(console_port), show), "demo")
