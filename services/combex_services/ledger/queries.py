"""Under margin, books ask the ledger for the positions to start from, and for settlement prices."""

from contextlib import suppress

from combex.book.margin_messages import LedgerQuery, OpeningHoldings
from combex.transport.mailbox import Mailbox
from combex.transport.retry import Backoff
from combex_services.ledger.service import LedgerService
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.store import OUTAGES

_POLL_SECONDS = 0.2  # The relay moves its bookmark every 2 s.


class BookQueries:
    """Every replica answers, and a book takes the first answer that it can use."""

    def __init__(self, runtime: Runtime, ledger: LedgerService) -> None:
        self._store, self._bus = runtime.store, runtime.bus
        self._ledger = ledger
        self._latest: dict[str, LedgerQuery] = {}
        self._wakeup: Mailbox[None] = Mailbox()

    async def run(self) -> None:
        await self._bus.listen(names.LEDGER_QUERIES, LedgerQuery, self._receive)
        while True:
            await self._wakeup.take(None)
            queries, self._latest = list(self._latest.values()), {}
            with suppress(*OUTAGES):  # The books will ask again.
                await self._answer(queries)

    def _receive(self, query: LedgerQuery) -> None:
        self._latest[query.book] = query
        self._wakeup.wake()

    async def _answer(self, queries: list[LedgerQuery]) -> None:
        for query in queries:
            for expiry in query.expiries:
                await self._ledger.send_prices([query.book], expiry)
        if openings := [query for query in queries if not query.expiries]:
            await self._book_the_whole_journal()
            for query in openings:
                holdings = OpeningHoldings(query.sequence, self._ledger.holdings_in(query.book))
                await self._bus.send(names.keeper(query.book), holdings)

    async def _book_the_whole_journal(self) -> None:
        """A book asks only after it has stored its trades, but the relay may have yet to pass them on."""
        head = await self._store.head(Stream.JOURNAL)
        while (
            not (mark := await self._store.last(Stream.BOOKMARKS, names.RELAY_BOOKMARK))
            or int(mark.data) < head
        ):
            await Backoff(_POLL_SECONDS).wait()
        await self._ledger.catch_up()
