"""A stored turn, in the logs and the metrics."""

import structlog

from combex.book.answers import AuctionResult
from combex.book.events import Matched, OrderChanged
from combex.book.turn import Turn
from combex.market.match import Status
from combex_services.keeper.outbox import queue_of
from combex_services.runtime import metrics

_LEVELS = {"auction_set_aside": "error", "attempt_failed": "warning"}

log = structlog.get_logger()


def report(turn: Turn) -> None:
    """Ids link the lines: an order's id leads to its match, and the match's `attempt` to the clearer."""
    book = turn.book.name
    changes: dict[str, list[str]] = {}
    for event in turn.events:
        if isinstance(event, OrderChanged):
            changes.setdefault(event.exec_type, []).append(event.order.order_id)
        elif isinstance(event, Matched):
            log.info(
                "matched", book=book, match_id=event.match_id, order_ids=[order.id for order in event.orders]
            )
    for exec_type, order_ids in changes.items():
        log.info("journalled", book=book, exec_type=exec_type, order_ids=order_ids)
    for notice in turn.notices:
        getattr(log, _LEVELS.get(notice.name, "info"))(notice.name, book=book, **notice.details)
        if isinstance(result := notice.details.get("result"), AuctionResult):
            metrics.AUCTIONS.labels(queue_of(book), result.status).inc()
            if result.status is Status.DEADLINE and result.bound > 0:
                metrics.DEADLINE_GAP.observe(float(1 - result.surplus / result.bound))
        else:
            metrics.KEEPER_NOTICES.labels(notice.name).inc()
