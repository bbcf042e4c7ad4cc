"""A solver in a process of its own, since SCIP holds the GIL and may stall or crash."""

import asyncio
import os
import struct
import sys
from contextlib import suppress

from combex_services.runtime import metrics
from combex_services.runtime.tuning import SOLVER_NICENESS

FRAME = struct.Struct("!?Qdd")
"""Before each message on the pipes: whether all is well, its size, and the seconds of search and proof."""

_GRACE_SECONDS = 2.0


class SolverDown(Exception):
    """One job failed. The solver is ready for the next."""


class Solver:
    def __init__(self, *, combo: bool) -> None:
        self._combo = combo
        self._lock = asyncio.Lock()
        self._process: asyncio.subprocess.Process | None = None

    async def __aenter__(self) -> "Solver":
        try:
            await self.start()
        except BaseException:
            await self._kill()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._kill()

    async def start(self) -> None:
        """Return once a process is up and has compiled what it needs."""
        if self._process is None or self._process.returncode is not None:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "combex_services.runtime.solver.child"),
                "combo" if self._combo else "single",
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                limit=1 << 22,
            )
            await self._receive()

    def follow_niceness(self) -> None:
        """After this process has lowered its own priority, put the solver's below it again."""
        if self._process is not None:
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, os.nice(0) + SOLVER_NICENESS)

    async def solve(self, job: bytes, deadline_seconds: float) -> bytes:
        async with self._lock:
            await self.start()
            assert self._process is not None
            assert self._process.stdin is not None
            try:
                async with asyncio.timeout(deadline_seconds + _GRACE_SECONDS):
                    self._process.stdin.write(FRAME.pack(True, len(job), 0, 0) + job)
                    well, answer = await self._receive()
            except BaseException as error:
                status = await self._kill()  # Its answer, if it came, would be taken for the next job's.
                if not isinstance(error, Exception):
                    raise
                stalled = isinstance(error, TimeoutError)
                well, answer = (
                    False,
                    b"it stalled" if stalled else f"it crashed with status {status}".encode(),
                )
        if not well:
            metrics.SOLVER_FAILURES.inc()
            raise SolverDown(f"the solver failed: {answer.decode()}")
        return answer

    async def _receive(self) -> tuple[bool, bytes]:
        assert self._process is not None
        assert self._process.stdout is not None
        well, size, search, proof = FRAME.unpack(await self._process.stdout.readexactly(FRAME.size))
        if search or proof:
            metrics.SOLVE_SECONDS.labels("search").inc(search)
            metrics.SOLVE_SECONDS.labels("proof").inc(proof)
        return well, await self._process.stdout.readexactly(size)

    async def _kill(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with suppress(ProcessLookupError):
            process.kill()
        return await process.wait()
