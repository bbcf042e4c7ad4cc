"""A keeper's work, in the logs and the metrics."""

import asyncio
from contextlib import suppress

import structlog

from combex.book.answers import AuctionResult
from combex.book.messages import AuctionJob
from combex.book.names import COLLATERAL
from combex.book.state.events import Matched, OrderChanged
from combex.book.unit_of_work import UnitOfWork
from combex.market.match import Status
from combex.protocol.codec import encode_internal
from combex_services.keeper.outbox import queue_of
from combex_services.runtime import metrics
from combex_services.runtime.names import Queue, Stream
from combex_services.runtime.solver.dead_letter import dead_letter
from combex_services.runtime.storage.store import OUTAGES, Store

_LEVELS = {"auction_set_aside": "error", "attempt_failed": "warning"}
_LAG_SECONDS = 5.0  # More often than metrics are usually scraped.

log = structlog.get_logger()


def report(work: UnitOfWork) -> None:
    """Ids link the lines: an order's id leads to its match, and the match's `attempt` to the clearer."""
    book = work.book.name
    if book == COLLATERAL and work.rules.margin.enabled:
        metrics.SHORT_ACCOUNTS.set(len(work.book.custody.short))
    changes: dict[str, list[str]] = {}
    for event in work.events:
        if isinstance(event, OrderChanged):
            changes.setdefault(event.exec_type, []).append(event.order.order_id)
        elif isinstance(event, Matched):
            log.info(
                "matched", book=book, match_id=event.match_id, order_ids=[order.id for order in event.orders]
            )
    for exec_type, order_ids in changes.items():
        log.info(
            "journalled", book=book, sequence=work.book.sequence, exec_type=exec_type, order_ids=order_ids
        )
    for notice in work.notices:
        getattr(log, _LEVELS.get(notice.name, "info"))(notice.name, book=book, **notice.details)
        if isinstance(result := notice.details.get("result"), AuctionResult):
            metrics.AUCTIONS.labels(queue_of(book), result.status).inc()
            if result.status is Status.DEADLINE and result.bound > 0:
                metrics.DEADLINE_GAP.observe(float(1 - result.surplus / result.bound))
        elif notice.name != "auction_closed":
            metrics.KEEPER_NOTICES.labels(notice.name).inc()


async def keep_unsound(store: Store, work: UnitOfWork, solved: list[AuctionJob]) -> None:
    """A clearer sets aside the jobs that it fails on, but only the keeper knows of a wrong proposal."""
    reasons = {n.details["attempt"]: n.details["reason"] for n in work.notices if n.name == "attempt_failed"}
    for job in solved:
        if reason := reasons.get(job.attempt.partition("/")[0]):
            await dead_letter(store, job.attempt, encode_internal(job), str(reason))


async def measure_queues(store: Store) -> None:
    """Keepers do this, since the lag matters most when no clearer is left."""
    while True:
        for queue in Queue:
            with suppress(*OUTAGES):
                info = await store.jetstream.consumer_info(Stream.JOBS, queue)
                metrics.QUEUE_LAG.labels(queue).set((info.num_pending or 0) + (info.num_ack_pending or 0))
        await asyncio.sleep(_LAG_SECONDS)
