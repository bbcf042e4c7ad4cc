"""The other end of `Solver`: jobs in on standard input, answers out. It ends when its parent does."""

import os
import signal
import sys
from typing import TYPE_CHECKING

from combex.book.messages import AuctionJob, Solved
from combex.protocol.codec import encode_internal
from combex_services.runtime.orphans import die_with_parent
from combex_services.runtime.solver.job_text import JobReader
from combex_services.runtime.solver.jobs import Job, Quoted
from combex_services.runtime.solver.process import FRAME
from combex_services.runtime.tuning import SOLVER_NICENESS, collect_garbage_rarely

if TYPE_CHECKING:
    from combex.clearing import Clearer


def solve(clearer: "Clearer", job: Job) -> Solved | Quoted:
    if isinstance(job, AuctionJob):
        return Solved(job.attempt, clearer.propose(job.market, job.terms))
    quotes = clearer.quote(job.market, job.contracts, job.size, job.terms, in_full=job.in_full)
    return Quoted(job.attempt, quotes)


def main(combo: bool) -> None:
    die_with_parent()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # The parent decides when a job is given up.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must stay out of the answers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from combex.clearing import Clearer
    from combex.clearing.phases import SECONDS

    def send(well: bool, data: bytes) -> None:
        answers.write(FRAME.pack(well, len(data), SECONDS["search"], SECONDS["proof"]) + data)
        answers.flush()
        SECONDS.update(search=0.0, proof=0.0)

    clearer, reader = Clearer(), JobReader()
    clearer.warm_up(combo)
    SECONDS.update(search=0.0, proof=0.0)  # Warming up is no job.
    collect_garbage_rarely()
    os.nice(SOLVER_NICENESS)
    send(True, b"")
    while head := sys.stdin.buffer.read(FRAME.size):
        data = sys.stdin.buffer.read(FRAME.unpack(head)[1])
        try:
            answer = solve(clearer, reader.read(data))
        except Exception as error:
            clearer = Clearer()  # The warm state may be what is wrong.
            send(False, repr(error).encode())
        else:
            send(True, encode_internal(answer))


if __name__ == "__main__":
    main(combo=sys.argv[1] == "combo")
