"""`combex`, with a clock that skips to the next day every few seconds, in step in every process.

A book also remembers fewer closed orders, or that memory would take hours to fill.
"""

import os
import runpy
import time

from combex.book.state import account
from combex_services.runtime.service import Runtime

DAY_SECONDS = 5
REMEMBERED_IDS = 50
START = "SHORT_DAYS_START"


def now(start: float) -> float:
    """Each short day begins at noon."""
    days, seconds = divmod(time.time() - start, DAY_SECONDS)
    return (start // 86_400 + days + 0.5) * 86_400 + seconds


if __name__ == "__main__":
    Runtime.now = lambda self: now(float(os.environ[START]))  # type: ignore[method-assign]
    account.REMEMBERED_IDS = REMEMBERED_IDS
    runpy.run_module("combex_services", run_name="__main__")
