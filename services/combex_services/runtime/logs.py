"""One JSON object a line, on standard error."""

import asyncio
import atexit
import logging
import os
import time
from datetime import UTC, datetime
from typing import Any

import msgspec
import structlog

_DELAY_SECONDS = 0.05  # Too short for a reader to notice, and little is lost in a crash.

_encode = msgspec.json.Encoder(enc_hook=str).encode


class _Lines:
    """Routine lines are gathered for a moment, so that no order waits for them. Trouble goes at once."""

    def __init__(self, service: str, instance: str) -> None:
        self._source = {"service": service, "instance": instance}
        self._output = os.fdopen(2, "wb", closefd=False)
        self._gathered: list[tuple[float, str, dict[str, Any]]] = []
        atexit.register(self.write)

    def gather(self, level: str, fields: dict[str, Any]) -> None:
        self._gathered.append((time.time(), level, fields))
        if level not in ("debug", "info") or (len(self._gathered) == 1 and not self._write_soon()):
            self.write()

    debug = info = warning = error = critical = gather

    def write(self) -> None:
        gathered, self._gathered = self._gathered, []
        for moment, level, fields in gathered:
            stamp = datetime.fromtimestamp(moment, UTC)
            self._output.write(_encode({"level": level, **self._source, **fields, "time": stamp}) + b"\n")
            self._output.flush()  # By line, or the lines of processes that share a pipe would be mixed.

    def _write_soon(self) -> bool:
        try:
            asyncio.get_running_loop().call_later(_DELAY_SECONDS, self.write)
        except RuntimeError:
            return False
        return True


def configure_logs(service: str, instance: str, level: str) -> None:
    lines = _Lines(service, instance)
    structlog.configure(
        processors=[structlog.processors.format_exc_info, lambda _, method, fields: ((method, fields), {})],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: lines,
        cache_logger_on_first_use=True,
    )
