"""Clear books for `benchmarks.baskets`, with whichever version of combex is on the path.

Each line of input is a `Request`, and each line of output a `Run`.
"""

import resource
import sys
from time import process_time

import msgspec
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.clearer import take_out
from combex.files import read_orders
from combex.market.order import Market, split_markets
from combex.market.terms import Terms


class Request(msgspec.Struct, frozen=True):
    path: str
    deadline_seconds: float
    new_orders: int


class Run(msgspec.Struct, frozen=True):
    seconds: float
    status: str
    surplus: float
    bound: float
    certificate_bytes: int
    checker_seconds: float
    peak_megabytes: float
    traded: list[float]
    untraded: list[float]


def measure(request: Request) -> Run:
    """Clear the file's largest market."""
    market = max(split_markets(read_orders([request.path]).orders), key=lambda market: len(market.orders))
    terms, started = Terms(deadline_seconds=request.deadline_seconds), process_time()
    match = Clearer().clear(market, terms)
    seconds = process_time() - started
    certificate = bytes(getattr(match, "certificate", b"")) if match.fills else b""
    return Run(
        seconds,
        match.status,
        float(match.surplus),
        float(match.bound),
        len(certificate),
        checker_seconds(certificate) if certificate else 0.0,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        warm_ratios(market, terms, request.new_orders, commit=True),
        warm_ratios(market, terms, request.new_orders, commit=False),
    )


def checker_seconds(certificate: bytes) -> float:
    from combex.certificate.checker import verify  # The baseline may have no checker.

    started = process_time()
    verify(certificate)
    return process_time() - started


def warm_ratios(market: Market, terms: Terms, new_orders: int, commit: bool) -> list[float]:
    """Clear all but the last orders cold, then again as each of those arrives, and compare the times.

    With `commit`, each match leaves the book, as in an exchange. Without, it has to be found again.
    """
    if not new_orders:
        return []
    clearer, book, ratios = Clearer(), replace(market, orders=market.orders[:-new_orders]), []
    cold = match = clearer.clear(book, terms)
    for order in market.orders[-new_orders:]:
        book = take_out(book, match.fills) if commit else book
        book = replace(book, orders=(*book.orders, order))
        match = clearer.clear(book, terms)
        ratios.append(match.seconds / cold.seconds)
    return ratios


if __name__ == "__main__":
    Clearer().warm_up(combo=True)
    for line in sys.stdin:
        print(msgspec.json.encode(measure(msgspec.json.decode(line, type=Request))).decode(), flush=True)
