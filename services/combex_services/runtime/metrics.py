"""Every Prometheus metric. No label takes its values from what users send."""

import itertools
from collections.abc import Iterable

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

from combex.market.match import Status
from combex.market.rejection import Code
from combex_services.runtime.names import Queue

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_SHARES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 1)
_NOTICES = (
    *("stale_proposal", "holds_aborted", "attempt_failed", "auction_set_aside"),
    *("certificate_refused", "certificate_dropped"),
    *("book_fenced", "book_failed", "storage_full", "relay_failed"),
    *("collateral_recalled", "transfer_judged", "shortfall_covered"),
)

READY = Gauge("combex_ready", "1 while /readyz says yes.")
LEASE_AGE = Gauge("combex_lease_age_seconds", "Time since JetStream last stored this process's lease.")

ORDERS = Counter("combex_orders", "Orders and replacements that a gateway saw accepted.")
REJECTIONS = Counter("combex_rejections", "Requests and batch items that were rejected.", ["code"])
REQUEST_SECONDS = Histogram(
    "combex_request_seconds", "A request's time in the gateway.", ["verb"], buckets=_SECONDS
)

BOOKS = Gauge("combex_books", "Books that this keeper keeps.")
STORAGE_USED = Gauge(
    "combex_storage_used_ratio", "What is stored, over the amount at which orders are refused."
)
SHORT_ACCOUNTS = Gauge("combex_short_accounts", "Accounts that lack collateral. One keeper counts them all.")
JOURNAL_SECONDS = Histogram("combex_journal_write_seconds", "Time to store one entry.", buckets=_SECONDS)
CERTIFICATE_SECONDS = Histogram(
    "combex_certificate_check_seconds", "Time to verify one certificate.", ["place"], buckets=_SECONDS
)
KEEPER_NOTICES = Counter("combex_keeper_notices", "Stale proposals, aborted holds and the like.", ["notice"])
AUCTIONS = Counter("combex_auctions", "Auctions that came to a result.", ["queue", "status"])
DEADLINE_GAP = Histogram(
    "combex_deadline_gap_ratio",
    "The share of the bound that a match missed at its deadline.",
    buckets=_SHARES,
)
RELAY_LAG = Gauge(
    "combex_relay_lag_seconds", "Age of the oldest journal entry being turned into reports; 0 when idle."
)

QUEUE_LAG = Gauge("combex_queue_lag", "Jobs that wait or run.", ["queue"])
JOB_SECONDS = Histogram("combex_job_seconds", "A job's time, by phase.", ["queue", "phase"], buckets=_SECONDS)
SOLVER_FAILURES = Counter("combex_solver_failures", "Solver errors, stalls and crashes.")
SOLVE_SECONDS = Counter("combex_solve_seconds", "Time inside the basket solver, by phase.", ["phase"])


def _start_at_zero(metric: Counter | Histogram, *labels: Iterable[str]) -> None:
    """Prometheus sees no increase in a series that first appears at 1."""
    for values in itertools.product(*labels):
        metric.labels(*values)


_start_at_zero(REJECTIONS, Code)
_start_at_zero(KEEPER_NOTICES, _NOTICES)
_start_at_zero(CERTIFICATE_SECONDS, ("inline", "child"))
_start_at_zero(AUCTIONS, Queue, Status)
_start_at_zero(JOB_SECONDS, Queue, ("queued", "solving"))
_start_at_zero(SOLVE_SECONDS, ("search", "proof"))
disable_created_metrics()  # type: ignore[no-untyped-call]
