"""Keeping the keepers from trimming what a backup or an audit is reading."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from combex_services.runtime import names
from combex_services.runtime.service import cancel
from combex_services.runtime.storage.store import OUTAGES, Store
from combex_services.runtime.storage.trim import HOLD_SECONDS

_SETTLE_SECONDS = 0.1  # Lets a write or a purge that is on its way arrive.


@asynccontextmanager
async def holding_trims(store: Store) -> AsyncIterator[None]:
    """It stores nothing, so it works when storage is full, and lapses if this process dies."""

    async def keep_asking() -> None:
        while True:
            with suppress(*OUTAGES):
                await store.connection.publish(names.HOLD_TRIMMING)
            await asyncio.sleep(HOLD_SECONDS)

    asking = asyncio.create_task(keep_asking())
    try:
        await asyncio.sleep(_SETTLE_SECONDS)
        yield
    finally:
        cancel(asking)
