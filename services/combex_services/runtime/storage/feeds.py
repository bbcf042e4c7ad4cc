"""How the feeds are stored, and finding a record in one by its number."""

from msgspec import Raw

from combex.protocol.codec import decode
from combex.protocol.feeds import FORMAT, Records
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.pages import PAGE_BYTES
from combex_services.runtime.storage.store import Store

LATEST_HEADER = "Combex-Latest"
ORIGIN_HEADER = "Combex-Origin"
GATHER_SECONDS = 0.05  # Too short for a person to notice, yet saves most writes under load.
"""The relay writes each feed at most this often, except to report a trade."""


def stream_of(subject: str) -> Stream:
    return {names.FILLS: Stream.FILLS, names.TAPE: Stream.TAPE}.get(subject, Stream.REPORTS)


async def replay(store: Store, subject: str, after: int | None) -> Records[Raw]:
    """As many of the records after a number as fit in one message."""
    stream = stream_of(subject)
    last = await store.last(stream, subject)
    latest = int(last.headers[LATEST_HEADER]) if last else 0
    records: list[Raw] = []
    if last is not None and after is not None and after < latest:
        size = 0
        for stored in await store.read(
            stream, subject, await _position_before(store, subject, after, last.sequence)
        ):
            size += len(stored.data)
            if records and size > PAGE_BYTES:
                break
            page = decode(stored.data, Records[Raw])
            records += page.records[max(0, after - page.latest + len(page.records)) :]
            latest = max(latest, page.latest)
    return Records(FORMAT, latest, records)


async def _position_before(store: Store, subject: str, after: int, last: int) -> int:
    """Bisect the stream for the place past which the feed's messages all reach beyond record `after`."""
    low, high = 0, last - 1
    while after and low < high:
        middle = (low + high) // 2
        found = await store.read(stream_of(subject), subject, middle, most=1)
        if found and int(found[0].headers[LATEST_HEADER]) <= after:
            low = found[0].sequence
        else:
            high = middle
    return low
