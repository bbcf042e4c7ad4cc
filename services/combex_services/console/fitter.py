"""Implied distributions, from a process that exists only while someone wants them. SCIP holds the GIL."""

import asyncio
import sys
import time
from asyncio.subprocess import PIPE, Process
from contextlib import suppress

import msgspec
import structlog

from combex.market.terms import Terms
from combex.protocol.codec import encode
from combex.protocol.replies import SeriesQuote

_IDLE_SECONDS = 30.0
_DEADLINE_SECONDS = 30.0
_MAX_ANSWER_BYTES = 1 << 24

log = structlog.get_logger()


class Fitter:
    """One fit at a time, each followed by a rest as long as itself: half a core at most."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._rests_until = 0.0
        self._process: Process | None = None
        self._owes_answer = False
        self._dismissal: asyncio.TimerHandle | None = None

    async def fit(self, chain: list[SeriesQuote], terms: Terms) -> object:
        """A distribution, or a sentence on why there is none."""
        async with self._turn:
            await asyncio.sleep(self._rests_until - time.monotonic())
            if self._dismissal is not None:
                self._dismissal.cancel()
            started = time.monotonic()
            try:
                async with asyncio.timeout(_DEADLINE_SECONDS):
                    return msgspec.Raw(await self._ask(encode((chain, terms))))
            except (OSError, EOFError, asyncio.LimitOverrunError) as error:
                log.error("fit_failed", error=repr(error))
                self._dismiss()
                return "The solver failed to fit a distribution to this market."
            finally:
                self._rests_until = 2 * time.monotonic() - started
                self._dismissal = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._dismiss)

    async def aclose(self) -> None:
        process = self._process
        self._dismiss()
        if process is not None:
            await process.wait()

    async def _ask(self, job: bytes) -> bytes:
        if self._process is None or self._process.returncode is not None:
            self._owes_answer = False
            command = (sys.executable, "-P", "-m", "combex_services.console.fitting")
            self._process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, limit=_MAX_ANSWER_BYTES
            )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        if self._owes_answer:  # The last job's viewer left before its answer came.
            await self._process.stdout.readuntil()
        self._process.stdin.write(job + b"\n")
        self._owes_answer = True
        answer = await self._process.stdout.readuntil()
        self._owes_answer = False
        return answer.rstrip()

    def _dismiss(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
