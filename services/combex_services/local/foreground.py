"""Running something in a terminal until it ends or the user stops it."""

import asyncio
import io
import signal
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

from combex_services.runtime.logs import configure_logs

T = TypeVar("T")


def run_until_stopped(work: Coroutine[Any, Any, T], name: str) -> T | None:
    """Ctrl-C or SIGTERM cancels the work and gives None. A second one does not cut its clean-up short."""

    async def supervise() -> T | None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)  # Whoever reads through a pipe is waiting too.
    configure_logs(name, name, "warning")
    return asyncio.run(supervise())
