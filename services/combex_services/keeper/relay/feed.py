"""Appending to one feed, each record once.

Every message says how far into the journal it reaches, and is written behind a fence. So a relay may start
from any earlier point, and two may even run at once.
"""

from msgspec import Raw

from combex.protocol.codec import encode
from combex.protocol.feeds import FORMAT, Records
from combex_services.keeper.relay.records import Unnumbered
from combex_services.runtime.pages import paginate
from combex_services.runtime.storage.feeds import LATEST_HEADER, ORIGIN_HEADER, stream_of
from combex_services.runtime.storage.fence import FencedLog
from combex_services.runtime.storage.store import Store, Stored

Origin = tuple[int, int]
"""A journal entry's position in its stream, and a record's number among those that the entry gives."""


class FeedWriter:
    def __init__(self, store: Store, subject: str, last: Stored | None) -> None:
        self._log = FencedLog(store, stream_of(subject), subject, last.sequence if last else 0)
        self._latest = int(last.headers[LATEST_HEADER]) if last else 0
        position, number = last.headers[ORIGIN_HEADER].split() if last else ("0", "0")
        self._origin = (int(position), int(number))

    async def extend(self, records: list[tuple[Origin, Unnumbered]]) -> None:
        fresh = [(origin, record) for origin, record in records if origin > self._origin]
        if not fresh:
            return
        first = self._latest + 1
        for page, data in paginate([record(sequence) for sequence, (_, record) in enumerate(fresh, first)]):
            latest = page[-1].sequence
            origin = fresh[latest - first][0]
            headers = {LATEST_HEADER: str(latest), ORIGIN_HEADER: f"{origin[0]} {origin[1]}"}
            # `data` is the whole list as JSON already, so it goes in as the list's one raw item, unbracketed.
            await self._log.append(encode(Records(FORMAT, latest, [Raw(data[1:-1])])), headers)
            self._latest, self._origin = latest, origin
