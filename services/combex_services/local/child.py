"""A process that is started again whenever it dies, until it is told to stop."""

import asyncio
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

import structlog

from combex_services.runtime.orphans import die_with_parent

_RESTART_SECONDS = 0.5
_STOP_SECONDS = 12.0

log = structlog.get_logger()


class ProcessFailed(RuntimeError):
    """A process of the local exchange could not do its job. The message is for the user."""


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
        # In a session of its own, it misses the terminal's Ctrl-C, and can be stopped in the right order.
        self._process = await asyncio.create_subprocess_exec(
            *self._command,
            env=self._environment,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )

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
        while self._process is not None:
            status = await self._process.wait()
            log.warning("restarting", process=self.name, status=status)
            await asyncio.sleep(_RESTART_SECONDS)
            await self.start()
