"""Clients for those who do not trade: observers, downstream systems and operators."""

from collections.abc import AsyncGenerator, Mapping
from datetime import date

from combex.book.answers import AuctionResults, BookStatus
from combex.client.session import Session
from combex.client.statements import whole_statement
from combex.market.amounts import Number
from combex.wire import endpoints, requests
from combex.wire.feeds import Execution
from combex.wire.replies import ExchangeStatus, Settlement, Statement


class Observer(Session):
    """A read-only connection that sees the market and the exchange's health, and no account."""

    async def status(self) -> ExchangeStatus:
        return await self._ask(endpoints.STATUS, requests.Empty())


class Downstream(Session):
    """A read-only connection that sees every fill."""

    def fills(self, after: int = 0) -> AsyncGenerator[Execution]:
        """Every fill after a sequence number, once and in order. Store the last number to resume from."""
        return self._follow(endpoints.FILLS, after)


class Operator(Observer, Downstream):
    """A connection that runs the market. A `book` is a ticker, or `baskets`."""

    async def halt(self, book: str) -> BookStatus:
        return await self._ask(endpoints.HALT, requests.BookRequest(book))

    async def resume(self, book: str) -> BookStatus:
        return await self._ask(endpoints.RESUME, requests.BookRequest(book))

    async def auction(
        self, book: str, expiry: date | None = None, *, wait_seconds: float = 120.0
    ) -> AuctionResults:
        """Clear a book's markets now, and wait for the results."""
        return await self._ask(endpoints.AUCTION, requests.AuctionRequest(book, expiry), wait_seconds)

    async def cancel_all(
        self, account: str | None = None, underlying: str | None = None, expiry: date | None = None
    ) -> int:
        return (await self._ask(endpoints.PURGE, requests.PurgeRequest(underlying, expiry, account))).count

    async def settle(self, expiry: date, prices: Mapping[str, Number]) -> Settlement:
        """Record final prices. Every contract that then has all of its prices settles in cash."""
        texts = {ticker: str(price) for ticker, price in prices.items()}
        return await self._ask(endpoints.SETTLE, requests.SettleRequest(expiry, texts))

    async def statement(self, account: str | None = None) -> Statement:
        """An account's positions and cash or, without one, the exchange's own."""
        return await whole_statement(
            lambda after: self._ask(endpoints.STATEMENT, requests.StatementRequest(after, account))
        )
