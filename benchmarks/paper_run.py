"""One measurement for `benchmarks.paper`, in a process of its own. Each line of output is a `Run` so far."""

import signal
import sys
import time

from msgspec import Struct, json

from benchmarks.paper_algorithm import rounds
from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.match import Status
from combex.market.order import Market, Order, split_markets
from combex.market.terms import Terms


class Run(Struct, frozen=True):
    status: str
    seconds: float
    surplus: float = 0.0
    constraints: int = 0


def baseline(orders: tuple[Order, ...], cap_seconds: float) -> None:
    """The paper takes a book whole, whether or not its assets are connected."""
    underlyings = sorted({name for order in orders for name in order.contract.underlyings})
    market = Market(orders[0].contract.expiry, tuple(underlyings), orders)
    started = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, cap_seconds)  # The kernel ends the process, even inside SCIP.
    for constraints, surplus in enumerate(rounds(market), start=1):
        say(Run("running", time.process_time() - started, surplus, constraints))
    say(Run("ended", time.process_time() - started, surplus, constraints))


def ours(orders: tuple[Order, ...], cap_seconds: float) -> None:
    Clearer().warm_up(combo=True)
    started = time.process_time()
    matches = [Clearer().clear(each, Terms(deadline_seconds=cap_seconds)) for each in split_markets(orders)]
    seconds = time.process_time() - started
    status = next((match.status for match in matches if match.status is not Status.OPTIMAL), Status.OPTIMAL)
    say(Run(status, seconds, float(sum(match.surplus for match in matches))))


def say(run: Run) -> None:
    print(json.encode(run).decode(), flush=True)


if __name__ == "__main__":
    solver, path, cap = sys.argv[1:]
    {"baseline": baseline, "ours": ours}[solver](read_orders(path).orders, float(cap))
