"""`combex demo`: a private exchange with simulated traders."""

from typing import Annotated

import typer

from combex_services.cli.terminal import show


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after trading for this long.")] = None,
) -> None:
    """Run a throwaway exchange on loopback, and show simulated traders' orders, fills and quotes."""
    from combex_services.demo import run_demo
    from combex_services.local.foreground import run_until_stopped

    run_until_stopped(run_demo(seconds, show), "demo")
