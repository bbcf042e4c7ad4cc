"""How the feeds are stored, and finding a record in one by its number."""

from msgspec import Raw

from combex.market.rejection import Code, Rejected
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

_GONE = "records up to {0} are no longer kept; {1}read on after {0}, or with skip_gone"
_INSTEAD = {
    Stream.REPORTS: "ask for your open orders and positions, and ",
    Stream.FILLS: "get the accounts' statements or a backup from the operator, and ",
    Stream.TAPE: "",
}


def stream_of(subject: str) -> Stream:
    return {names.FILLS: Stream.FILLS, names.TAPE: Stream.TAPE}.get(subject, Stream.REPORTS)


async def replay(store: Store, subject: str, after: int | None, skip_gone: bool = False) -> Records[Raw]:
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
            gone = page.latest - len(page.records)
            if gone > after and records:
                break  # A trim has overtaken this read.
            if gone > after and not skip_gone:
                raise Rejected(Code.GONE, "after", _GONE.format(gone, _INSTEAD[stream]))
            records += page.records[max(0, after - gone) :]
            after = max(after, page.latest)  # A stale replica makes the search end too early.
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
