"""Jobs that failed are kept, so that the failure can be reproduced."""

from contextlib import suppress

import structlog

from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.store import OUTAGES, StorageFull, Store

log = structlog.get_logger()


async def dead_letter(store: Store, attempt: str, job: bytes, reason: str) -> None:
    with suppress(*OUTAGES, StorageFull):
        await store.put_object(Bucket.FAILURES, attempt, job)
    log.error("job_failed", attempt=attempt, reason=reason, reproduce=f"combex admin job {attempt}")
