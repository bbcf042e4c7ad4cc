"""What every kind of user can do: connect, see the markets, get quotes and depth, and follow the tape."""

from collections.abc import AsyncGenerator, Iterable
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Self

from combex.client.quote_feed import DEPTH, QUOTES
from combex.client.transport import Transport
from combex.market.amounts import Number
from combex.market.contract import Contract, parse_date
from combex.market.match import Quote
from combex.protocol import endpoints, requests
from combex.protocol.depth import MarketDepth
from combex.protocol.feeds import Trade
from combex.protocol.replies import MarketQuotes, MarketSummary, RulesInForce
from combex.transport.connection import connect
from combex.transport.nats_client import Connection

_QUOTE_SECONDS = 30.0  # A little longer than a gateway waits for a quote.
_LEAST_PATIENCE_SECONDS, _MOST_PATIENCE_SECONDS = 3.0, 6.0


class Session:
    """Make one with `await X.connect(...)`, and close it with `async with` or `close`."""

    def __init__(self, connection: Connection, retry_seconds: float) -> None:
        self._transport = Transport(connection, retry_seconds)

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
        patience = min(max(retry_seconds, _LEAST_PATIENCE_SECONDS), _MOST_PATIENCE_SECONDS)
        connection = await connect(
            url,
            Path(credentials),
            tls_ca=None if tls_ca is None else Path(tls_ca),
            patience_seconds=patience,
        )
        session = cls(connection, retry_seconds)
        try:
            with session._transport.retrying_for(patience):  # The server may be reloading its accounts.
                await session._start()
        except BaseException:
            await session.close()
            raise
        return session

    async def close(self) -> None:
        await self._transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def quote(self, contract: Contract | str, size: Number = 1, *, in_full: bool = False) -> Quote:
        """Average prices for `size` of a contract or package or, `in_full`, the limits that fill it."""
        request = requests.QuoteRequest(str(contract), str(size), in_full)
        return (await self._transport.ask(endpoints.QUOTE, request, _QUOTE_SECONDS)).quote

    async def markets(self) -> list[MarketSummary]:
        """Each book's expiries that have orders. A book is a ticker, or `baskets`."""
        return (await self._transport.ask(endpoints.MARKETS, requests.Empty())).markets

    async def rules(self) -> RulesInForce:
        """The market's rules, with this account's own limits."""
        return await self._transport.ask(endpoints.RULES, requests.Empty())

    async def unknown_tickers(self, names: Iterable[str]) -> dict[str, str | None]:
        """Those that the exchange has never seen, each with the nearest that it has."""
        request = requests.NamesRequest(list(names))
        return (await self._transport.ask(endpoints.UNKNOWN_TICKERS, request)).nearest

    async def latest_quotes(self, book: str, expiry: date | str) -> MarketQuotes:
        """Every series that has orders in one book and expiry. A basket's name gives its own series."""
        return await QUOTES.latest(self._transport, book, as_date(expiry))

    def quotes(
        self, book: str | None = None, expiry: date | str | None = None
    ) -> AsyncGenerator[MarketQuotes]:
        """Each market's latest quotes, then its updates. A slow reader skips to the newest."""
        name = None if book is None else requests.parse_book(book)
        return QUOTES.follow(self._transport, name, optional_date(expiry))

    async def latest_depth(self, book: str, expiry: date | str) -> MarketDepth:
        """Sizes by price, with each series' last trade and volume. A basket's name gives its own."""
        return await DEPTH.latest(self._transport, book, as_date(expiry))

    def depth(self, book: str | None = None, expiry: date | str | None = None) -> AsyncGenerator[MarketDepth]:
        """The depth of each market that has orders, then all updates. A slow reader skips to the newest."""
        name = None if book is None else requests.parse_book(book)
        return DEPTH.follow(self._transport, name, optional_date(expiry))

    def tape(self, after: int | None = None, *, skip_gone: bool = False) -> AsyncGenerator[Trade]:
        """Every match after a sequence number, or else from the first read on, once and in order."""
        return self._transport.follow(endpoints.TAPE, after, skip_gone)

    async def _start(self) -> None:
        """Make sure that the exchange answers."""
        await self._transport.latest(endpoints.TAPE)


def as_date(expiry: date | str) -> date:
    return parse_date(str(expiry), "expiry")


def optional_date(expiry: date | str | None) -> date | None:
    return None if expiry is None else as_date(expiry)
