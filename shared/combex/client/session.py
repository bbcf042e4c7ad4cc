"""What every kind of user can do: ask with safe retries, follow feeds, and see quotes."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Self, TypeVar

import nats.errors
from nats.aio.client import Client as Nats
from nats.aio.msg import Msg

from combex.book.answers import Rejection
from combex.market.amounts import Number
from combex.market.basket import parse_ticker
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.rejection import Code, Rejected
from combex.wire import endpoints, requests
from combex.wire.codec import decode, decoder, encode
from combex.wire.connection import connect
from combex.wire.endpoints import Endpoint, Feed, Reply, Request
from combex.wire.feeds import Trade
from combex.wire.follow import Numbered, follow
from combex.wire.mailbox import Mailbox
from combex.wire.replies import MarketQuotes, MarketSummary

Record = TypeVar("Record", bound=Numbered)

ATTEMPT_SECONDS = 6.0
"""A little longer than a gateway waits for a book."""
_POLL_SECONDS = 2.0
_QUOTE_SECONDS = 30.0


class Session:
    """Make one with `await X.connect(...)`, and close it with `async with` or `close`."""

    def __init__(self, connection: Nats, retry_seconds: float) -> None:
        self._connection = connection
        self._retry_seconds = retry_seconds

    @classmethod
    async def connect(
        cls,
        url: str,
        credentials: str | PathLike[str],
        *,
        tls_ca: str | PathLike[str] | None = None,
        retry_seconds: float = 30.0,
    ) -> Self:
        """A request that meets a passing fault is sent again for `retry_seconds`, then raises `Rejected`."""
        authority = None if tls_ca is None else Path(tls_ca)
        session = cls(await connect(url, Path(credentials), tls_ca=authority), retry_seconds)
        try:
            await session._start()
        except BaseException:
            await session.close()
            raise
        return session

    async def close(self) -> None:
        with suppress(OSError, RuntimeError):
            await self._connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def quote(self, contract: Contract | str, size: Number = 1) -> Quote:
        """The prices at which `size` of any contract would trade now."""
        request = requests.QuoteRequest(str(contract), str(size))
        return (await self._ask(endpoints.QUOTE, request, _QUOTE_SECONDS)).quote

    async def markets(self) -> list[MarketSummary]:
        return (await self._ask(endpoints.MARKETS, requests.Empty())).markets

    async def quotes(
        self, underlying: str | None = None, expiry: date | None = None
    ) -> AsyncGenerator[MarketQuotes]:
        """Each market's latest quotes, then its updates. A slow reader skips to the newest."""
        underlying = None if underlying is None else parse_ticker(underlying)
        newest: dict[tuple[str, date, int], MarketQuotes] = {}
        seen: dict[tuple[str, date, int], int] = {}
        changed: Mailbox[tuple[str, date, int]] = Mailbox()

        def offer(quotes: MarketQuotes) -> None:
            key = (quotes.underlying, quotes.expiry, quotes.page)
            if quotes.sequence > seen.get(key, 0):
                if key not in newest:
                    changed.put(key)
                newest[key], seen[key] = quotes, quotes.sequence

        async def receive(message: Msg) -> None:
            offer(decode(message.data, MarketQuotes))

        subscription = await self._connection.subscribe(
            endpoints.quotes_subject(underlying, expiry), cb=receive
        )
        try:
            reconnects = None
            while not self._connection.is_closed:
                if reconnects != self._connection.stats["reconnects"]:
                    reconnects = self._connection.stats["reconnects"]
                    for quotes in await self._latest_quotes(underlying, expiry):
                        offer(quotes)
                for key in await changed.take(_POLL_SECONDS):
                    yield newest.pop(key)
        finally:
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    def tape(self, after: int | None = None) -> AsyncGenerator[Trade]:
        """Every match after a sequence number, or else from now on, once and in order."""
        return self._follow(endpoints.TAPE, after)

    async def _start(self) -> None:
        """Make sure that the exchange answers."""
        await self._latest(endpoints.TAPE)

    async def _latest_quotes(self, underlying: str | None, expiry: date | None) -> list[MarketQuotes]:
        found = []
        for market in await self.markets():
            if (
                market.book.isupper()
                and underlying in (None, market.book)
                and expiry in (None, market.expiry)
            ):
                page, pages = 0, 1
                while page < pages:
                    request = requests.QuotesRequest(market.book, market.expiry, page)
                    found.append(await self._ask(endpoints.QUOTES, request))
                    page, pages = page + 1, found[-1].pages
        return found

    async def _latest(self, feed: Feed[Record]) -> int:
        return (await self._ask(feed.replay, requests.ReplayRequest())).latest

    async def _page(self, feed: Feed[Record], after: int) -> list[Record]:
        return (await self._ask(feed.replay, requests.ReplayRequest(after))).records

    async def _follow(self, feed: Feed[Record], after: int | None) -> AsyncGenerator[Record]:
        """Outlasts any outage, and ends when the session is closed."""

        async def fetch(after: int) -> list[Record]:
            try:
                return await self._page(feed, after)
            except Rejected as error:
                if not error.retryable:
                    raise
                return []

        def unpack(message: Msg) -> list[Record]:
            return decode(message.data, feed.replay.reply).records

        start = await self._latest(feed) if after is None else after
        async with aclosing(
            follow(self._connection, feed.subject, unpack, fetch, start, _POLL_SECONDS)
        ) as runs:
            async for run in runs:
                for record in run:
                    yield record
                if self._connection.is_closed:
                    return

    async def _ask(
        self, endpoint: Endpoint[Request, Reply], request: Request, seconds: float = ATTEMPT_SECONDS
    ) -> Reply:
        """Every request can be repeated without harm, so one that meets a passing fault is sent again."""
        payload = encode(request)
        if len(payload) > requests.MAX_REQUEST_BYTES:
            raise Rejected(
                Code.TOO_LARGE, None, f"a request may have at most {requests.MAX_REQUEST_BYTES} bytes"
            )
        give_up_at = time.monotonic() + self._retry_seconds
        pause_seconds = 0.02
        while True:
            try:
                return await self._ask_once(endpoint, payload, seconds)
            except Rejected as error:
                if not error.retryable or self._connection.is_closed or time.monotonic() >= give_up_at:
                    raise
            await asyncio.sleep(pause_seconds)
            pause_seconds = min(2 * pause_seconds, 0.5)

    async def _ask_once(self, endpoint: Endpoint[Request, Reply], payload: bytes, seconds: float) -> Reply:
        try:
            message = await self._connection.request(endpoint.subject, payload, timeout=seconds)
        except nats.errors.NoRespondersError:
            roles = " or ".join(endpoint.roles)
            reason = (
                f"no gateway answers {endpoint.subject}: the exchange is down, or your role is not {roles}"
            )
            raise Rejected(Code.UNAVAILABLE, None, reason) from None
        except (nats.errors.Error, TimeoutError) as error:
            raise Rejected(Code.UNAVAILABLE, None, f"no answer to {endpoint.subject}: {error}") from None
        reply: Reply | Rejection = decoder(endpoint.reply | Rejection).decode(message.data)
        if isinstance(reply, Rejection):
            raise reply.error()
        return reply
