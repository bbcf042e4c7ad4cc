"""Jobs as JSON with one order on a line, so that only the orders that changed are written and read anew.

Every job still holds its whole market. Any clearer can then take any job, whichever earlier ones it has seen.
"""

from collections import OrderedDict
from datetime import date
from typing import Generic, TypeVar

from msgspec import Raw
from msgspec.structs import replace

from combex.market.order import Market, Order
from combex.protocol.codec import decoder, encode_internal
from combex_services.runtime.solver.jobs import Job, JobHead

Key = TypeVar("Key")
Value = TypeVar("Value")

REMEMBERED_ORDERS = 100_000  # Bounds the memory, yet holds many whole chains.

_BETWEEN = b",\n"


class _Recent(Generic[Key, Value]):
    """What is known of the orders in each market's last job. The markets used longest ago are forgotten."""

    def __init__(self) -> None:
        self._markets: OrderedDict[tuple[date, tuple[str, ...]], tuple[dict[Key, Value], Market]] = (
            OrderedDict()
        )
        self._count = 0

    def take(self, job: Job) -> tuple[dict[Key, Value], Market]:
        market = job.market
        if (market.expiry, market.underlyings) not in self._markets:
            for expired in [key for key in self._markets if key[0] < (job.terms.as_of or date.min)]:
                self._count -= len(self._markets.pop(expired)[0])
        known, last = self._markets.pop((market.expiry, market.underlyings), ({}, market))
        self._count -= len(known)
        return known, last

    def keep(self, known: dict[Key, Value], market: Market) -> None:
        if known:
            self._markets[market.expiry, market.underlyings] = known, market
            self._count += len(known)
        while self._count > REMEMBERED_ORDERS:
            _, (oldest, _) = self._markets.popitem(last=False)
            self._count -= len(oldest)


class JobWriter:
    def __init__(self) -> None:
        self._lines: _Recent[int, bytes] = _Recent()

    def write(self, job: Job) -> bytes:
        """Orders are known by identity. The last market is held on to, so that no new one has an old `id`."""
        market = job.market
        (known, _last), ids = self._lines.take(job), list(map(id, market.orders))
        lines = [
            line or encode_internal(order)
            for line, order in zip(map(known.get, ids), market.orders, strict=True)
        ]
        self._lines.keep(dict(zip(ids, lines, strict=True)), market)
        text = Raw(b"\n%b\n" % _BETWEEN.join(lines))
        return encode_internal(replace(job, market=replace(market, orders=[text])))


class JobReader:
    def __init__(self) -> None:
        self._orders: _Recent[bytes, Order] = _Recent()

    def read(self, data: bytes) -> Job:
        """An order that has not changed is the same object as last time, which a solver sees at a glance."""
        rest, text = _part(data)
        job: Job = decoder(Job).decode(rest)
        if not text:
            return job
        (known, _), lines, read = self._orders.take(job), text.split(_BETWEEN), decoder(Order).decode
        market = replace(job.market, orders=tuple([known.get(line) or read(line) for line in lines]))
        self._orders.keep(dict(zip(lines, market.orders, strict=True)), market)
        return replace(job, market=market)


def read_head(data: bytes) -> JobHead:
    head: JobHead = decoder(JobHead).decode(_part(data)[0])
    return head


def _part(data: bytes) -> tuple[bytes, bytes]:
    """The job without its lines of orders, and those. Nothing else in it can be a line break."""
    first, last = data.find(b"\n"), data.rfind(b"\n")
    return (data, b"") if first == last else (data[:first] + data[last:], data[first + 1 : last])
