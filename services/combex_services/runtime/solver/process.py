"""A solver in a process of its own, since SCIP holds the GIL and may stall or crash."""

import asyncio
import struct
import sys
from asyncio.subprocess import PIPE, Process, create_subprocess_exec
from contextlib import suppress

from combex_services.runtime import metrics

FRAME = struct.Struct("!?Qdd")
"""Before each message on the pipes: whether all is well, its size, and the seconds of search and proof."""

_GRACE_SECONDS = 2.0  # A solver looks at its deadline only between steps.


class SolverDown(Exception):
    """One job failed. The solver is ready for the next."""


class SolverProcess:
    """Runs a module that answers through `child.Pipes`. The caller gives it one job at a time."""

    def __init__(self, module: str, *arguments: str) -> None:
        self._command = (sys.executable, "-P", "-m", module, *arguments)
        self.process: Process | None = None

    async def start(self) -> Process:
        """Return once a process is up and has compiled what it needs."""
        if self.process is None or self.process.returncode is not None:
            self.process = await create_subprocess_exec(*self._command, stdin=PIPE, stdout=PIPE, limit=2**22)
            await _receive(self.process)
        return self.process

    async def ask(self, job: bytes, seconds: float) -> bytes:
        try:
            async with asyncio.timeout(seconds):
                process = await self.start()
                assert process.stdin is not None
                process.stdin.write(FRAME.pack(True, len(job), 0, 0) + job)
                well, answer = await _receive(process)
        except BaseException as error:
            status = await self.aclose()  # Its answer, if it came, would be taken for the next job's.
            if not isinstance(error, Exception):
                raise
            cause = "it stalled" if isinstance(error, TimeoutError) else f"it crashed with status {status}"
            raise SolverDown(f"the solver failed: {cause}") from None
        if not well:
            raise SolverDown(f"the solver failed: {answer.decode()}")
        return answer

    def kill(self) -> Process | None:
        process, self.process = self.process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
        return process

    async def aclose(self) -> int | None:
        return await process.wait() if (process := self.kill()) else None


class Solver(SolverProcess):
    """Solves auctions and quotes. The time that it takes to start is not counted against a job."""

    def __init__(self, *, combo: bool) -> None:
        super().__init__("combex_services.runtime.solver.child", "combo" if combo else "single")
        self._lock = asyncio.Lock()

    async def solve(self, job: bytes, deadline_seconds: float) -> bytes:
        async with self._lock:
            await self.start()
            with metrics.SOLVER_FAILURES.count_exceptions(SolverDown):
                return await self.ask(job, deadline_seconds + _GRACE_SECONDS)


async def _receive(process: Process) -> tuple[bool, bytes]:
    assert process.stdout is not None
    well, size, search, proof = FRAME.unpack(await process.stdout.readexactly(FRAME.size))
    if search or proof:
        metrics.SOLVE_SECONDS.labels("search").inc(search)
        metrics.SOLVE_SECONDS.labels("proof").inc(proof)
    return well, await process.stdout.readexactly(size)
