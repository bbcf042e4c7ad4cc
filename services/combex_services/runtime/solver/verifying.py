"""A keeper's process for large certificates. Its answer is a pickled `Guarantee`, or the reason for none."""

import pickle
import struct

from msgspec import Raw

from combex.certificate.accept import guarantee_of
from combex.certificate.integers import Invalid
from combex_services.runtime.solver.child import Pipes
from combex_services.runtime.tuning import collect_garbage_rarely

FILL_COUNT = struct.Struct("!Q")
"""Before the certificate, in each job."""


def answer(job: bytes) -> bytes:
    (fill_count,) = FILL_COUNT.unpack_from(job)
    try:
        return pickle.dumps(guarantee_of(Raw(job[FILL_COUNT.size :]), fill_count))
    except Invalid as error:
        return pickle.dumps(str(error))


def main() -> None:
    pipes = Pipes()
    collect_garbage_rarely()
    for job in pipes.jobs():
        pipes.send(True, answer(job))


if __name__ == "__main__":
    main()
