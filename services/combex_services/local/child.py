"""A process that is started again whenever it dies, until it is told to stop."""

import asyncio
import os
import signal
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

import structlog

from combex.transport.retry import Backoff
from combex_services.local.failure import ProcessFailed as ProcessFailed
from combex_services.runtime.orphans import die_with_parent

_RESTART_SECONDS = 0.2, 5.0  # One crash costs little, and a crash loop does not fill the log.
_SETTLED_SECONDS = 10.0  # One that ran this long did not fail at its start.
_STOP_SECONDS = 12.0  # A little more than a service allows itself.

log = structlog.get_logger()


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str] | None,
        errors: IO[bytes] | None,
    ) -> None:
        self.name = name
        self._command = command
        self._environment = environment
        self._errors = errors
        self._process: asyncio.subprocess.Process | None = None
        self._watching: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._process = await asyncio.create_subprocess_exec(
            *self._command,
            env=self._environment,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=self._errors,
            preexec_fn=_set_apart,
        )

    @property
    def pid(self) -> int | None:
        return None if self._process is None else self._process.pid

    @property
    def has_exited(self) -> bool:
        return self._process is None or self._process.returncode is not None

    async def wait_until_announced(self) -> None:
        assert self._process is not None
        assert self._process.stdout is not None
        if not await self._process.stdout.readline():
            raise ProcessFailed(f"{self.name} ended with status {await self._process.wait()} while starting")

    def keep_running(self) -> None:
        self._watching = asyncio.create_task(self._watch())

    def send(self, number: signal.Signals) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError):
                self._process.send_signal(number)

    async def stop(self) -> None:
        if self._watching is not None:
            self._watching.cancel()
        if self._process is None:
            return
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), _STOP_SECONDS)
        self.send(signal.SIGKILL)
        await self._process.wait()

    async def _watch(self) -> None:
        """One that fails again soon after each start is given longer and longer pauses."""
        backoff = Backoff(*_RESTART_SECONDS)
        while self._process is not None:
            started = time.monotonic()
            status = await self._process.wait()
            log.warning("restarting", process=self.name, status=status)
            if status <= 0 or time.monotonic() - started > _SETTLED_SECONDS:
                backoff = Backoff(*_RESTART_SECONDS)
            await backoff.wait()
            await self.start()


def _set_apart() -> None:
    """In a process group of its own, a child misses Ctrl-C, and can be stopped in the right order.

    A session of its own would do that too, but Linux compares niceness only within a session.
    """
    os.setpgid(0, 0)
    die_with_parent()
