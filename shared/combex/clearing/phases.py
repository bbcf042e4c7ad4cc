"""Where this process's solving time has gone, for the metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

SECONDS = {"search": 0.0, "proof": 0.0}


@contextmanager
def phase(name: str) -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    finally:
        SECONDS[name] += perf_counter() - started
