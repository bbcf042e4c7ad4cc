"""The other end of `SolverProcess`: jobs in on standard input, answers out. It ends when its parent does."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING

from combex.book.messages import AuctionJob, Solved
from combex.market.caches import clear_daily_caches
from combex.protocol.codec import encode_internal
from combex_services.runtime.orphans import die_with_parent
from combex_services.runtime.solver.job_text import JobReader
from combex_services.runtime.solver.jobs import Job, QuotesSolved
from combex_services.runtime.solver.process import FRAME
from combex_services.runtime.tuning import SOLVER_NICENESS, collect_garbage_rarely

if TYPE_CHECKING:
    from combex.clearing import Clearer


def solve(clearer: "Clearer", job: Job) -> Solved | QuotesSolved:
    if isinstance(job, AuctionJob):
        return Solved(job.attempt, clearer.propose(job.market, job.terms, job.newcomers, job.outdated))
    started = time.process_time()
    quotes = clearer.quote(job.market, job.contracts, job.size, job.terms, in_full=job.in_full)
    return QuotesSolved(job.attempt, quotes, time.process_time() - started)


class Pipes:
    """What every solver process does first, and its end of the pipes."""

    def __init__(self) -> None:
        die_with_parent()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # The parent decides when a job is given up.
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # Whatever a solver prints must stay out of the answers.

    def jobs(self) -> Iterator[bytes]:
        self.send(True, b"")  # Ready.
        while head := sys.stdin.buffer.read(FRAME.size):
            yield sys.stdin.buffer.read(FRAME.unpack(head)[1])

    def send(self, well: bool, data: bytes, search: float = 0, proof: float = 0) -> None:
        self._answers.write(FRAME.pack(well, len(data), search, proof) + data)
        self._answers.flush()


def main(combo: bool) -> None:
    pipes = Pipes()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from combex.clearing import Clearer
    from combex.clearing.phases import SECONDS

    clearer, reader, today = Clearer(), JobReader(), date.min
    clearer.warm_up(combo)
    collect_garbage_rarely()
    os.nice(0 if combo else SOLVER_NICENESS)  # Requotes wait on the holds of a basket's solve.
    for data in pipes.jobs():
        SECONDS.update(search=0.0, proof=0.0)
        try:
            job = reader.read(data)
            if job.terms.as_of and job.terms.as_of > today:
                today = job.terms.as_of
                clear_daily_caches()
            well, answer = True, encode_internal(solve(clearer, job))
        except Exception as error:
            clearer = Clearer()  # The warm state may be what is wrong.
            well, answer = False, repr(error).encode()
        pipes.send(well, answer, SECONDS["search"], SECONDS["proof"])


if __name__ == "__main__":
    main(combo=sys.argv[1] == "combo")
