"""Refusing new orders before storage is full, so that cancels, reports and trimming still have room."""

import asyncio
import math
from contextlib import suppress

import structlog

from combex.book.commands import Command, SetQuotes, SubmitOrders
from combex_services.runtime import metrics
from combex_services.runtime.settings import Settings
from combex_services.runtime.storage.store import OUTAGES, Store

ORDERS_SHARE = 0.9
"""Of a limit that NATS enforces. The rest is for cancels, their reports, and the snapshots of a trim."""
_POLL_SECONDS = 1.0  # What is written in this time comes out of the reserve.

log = structlog.get_logger()


class Reserve:
    def __init__(self) -> None:
        self._is_reached = False

    def refuses(self, command: Command) -> bool:
        if not self._is_reached:
            return False
        if isinstance(command, SetQuotes):
            return any(quote.bid_size or quote.ask_size for quote in command.quotes)
        return isinstance(command, SubmitOrders)

    async def watch(self, store: Store, settings: Settings) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self.measure(store, settings)

    async def measure(self, store: Store, settings: Settings) -> None:
        """NATS counts every replica, both in an account's use and in its limit."""
        with suppress(*OUTAGES):
            account = await store.jetstream.account_info()
            allowed = (settings.max_storage_bytes or math.inf) * settings.replicas
            if account.limits.max_storage > 0:
                allowed = min(allowed, ORDERS_SHARE * account.limits.max_storage)
            metrics.STORAGE_USED.set(account.storage / allowed)
            was_reached, self._is_reached = self._is_reached, account.storage >= allowed
            if self._is_reached:
                metrics.KEEPER_NOTICES.labels("storage_full").inc()
            if self._is_reached and not was_reached:
                log.error("storage_full", stored_bytes=account.storage, allowed_bytes=int(allowed))
            elif was_reached and not self._is_reached:
                log.warning("storage_has_room", stored_bytes=account.storage)
