"""Clients for those who do not trade: observers, downstream systems and operators."""

import os
from collections.abc import AsyncGenerator, Iterable, Mapping
from datetime import date

from combex.book.answers import AuctionResults, BookStatus, Transferred
from combex.client.session import Session, as_date, optional_date
from combex.client.statements import whole_statement
from combex.market.amounts import Number
from combex.protocol import endpoints, requests
from combex.protocol.endpoints import Endpoint
from combex.protocol.feeds import Execution
from combex.protocol.replies import Collateral, Converted, ExchangeStatus, Settlement, Statement


class Observer(Session):
    """A read-only connection that sees the market and the exchange's health, and no account."""

    async def status(self) -> ExchangeStatus:
        return await self._transport.ask(endpoints.STATUS, requests.Empty())


class Downstream(Session):
    """A read-only connection that sees every fill."""

    def fills(self, after: int = 0, *, skip_gone: bool = False) -> AsyncGenerator[Execution]:
        """Every fill after a sequence number, once and in order. Store the last number to resume from."""
        return self._transport.follow(endpoints.FILLS, after, skip_gone)


class Operator(Observer, Downstream):
    """A connection that runs the market. A `book` is a ticker, or `baskets`."""

    async def halt(self, book: str) -> BookStatus:
        return await self._transport.ask(endpoints.HALT, requests.BookRequest(book))

    async def resume(self, book: str) -> BookStatus:
        return await self._transport.ask(endpoints.RESUME, requests.BookRequest(book))

    async def auction(
        self, book: str, expiry: date | str | None = None, *, wait_seconds: float = 120.0
    ) -> AuctionResults:
        """Clear a book's markets now, and wait for the results."""
        request = requests.AuctionRequest(book, optional_date(expiry))
        return await self._transport.ask(endpoints.AUCTION, request, wait_seconds)

    async def cancel_all(
        self, account: str | None = None, underlying: str | None = None, expiry: date | str | None = None
    ) -> int:
        """Cancel the open orders that fit the filters, and count them. With no filter, that is everyone's."""
        request = requests.PurgeRequest(underlying, optional_date(expiry), account)
        return (await self._transport.ask(endpoints.PURGE, request)).count

    async def settle(
        self, expiry: date | str, prices: Mapping[str, Number], *, dry_run: bool = False
    ) -> Settlement:
        """Record final prices. Every contract that then has all of its prices settles in cash."""
        texts = {ticker: str(price) for ticker, price in prices.items()}
        request = requests.SettleRequest(as_date(expiry), texts, dry_run)
        return await self._transport.ask(endpoints.SETTLE, request)

    async def convert(
        self,
        ticker: str,
        into: str | None = None,
        *,
        cash: Number | None = None,
        first_expiry: date | str | None = None,
        dry_run: bool = False,
    ) -> Converted:
        """Declare for good that one unit of a ticker now stands for a basket of others, plus cash."""
        amount = None if cash is None else str(cash)
        request = requests.ConvertRequest(ticker, into, amount, optional_date(first_expiry), dry_run)
        return await self._transport.ask(endpoints.CONVERT, request)

    async def deposit(self, account: str, amount: Number, *, reference: str | None = None) -> Transferred:
        """Record that money has come in. Give your own `reference`, and no repeat can count it twice."""
        return await self._transfer(endpoints.DEPOSIT, account, amount, reference)

    async def withdraw(self, account: str, amount: Number, *, reference: str | None = None) -> Transferred:
        """Take an amount off an account's balance, if it is free. Pay it out only once this has returned."""
        return await self._transfer(endpoints.WITHDRAW, account, amount, reference)

    async def collateral(self, account: str) -> Collateral:
        return await self._transport.ask(endpoints.ACCOUNT_COLLATERAL, requests.CollateralRequest(account))

    async def short_accounts(self) -> list[str]:
        """Those that were short of collateral when last reviewed."""
        return (await self._transport.ask(endpoints.SHORT_ACCOUNTS, requests.Empty())).accounts

    async def unknown_accounts(self, names: Iterable[str]) -> dict[str, str | None]:
        """Those that have never had an order or a deposit, each with the nearest that has."""
        request = requests.NamesRequest(list(names))
        return (await self._transport.ask(endpoints.UNKNOWN_ACCOUNTS, request)).nearest

    async def statement(self, account: str | None = None) -> Statement:
        """An account's positions and cash or, without one, the exchange's own."""
        return await whole_statement(
            lambda after: self._transport.ask(endpoints.STATEMENT, requests.StatementRequest(after, account))
        )

    async def _transfer(
        self,
        endpoint: Endpoint[requests.TransferRequest, Transferred],
        account: str,
        amount: Number,
        reference: str | None,
    ) -> Transferred:
        request = requests.TransferRequest(
            account, str(amount), os.urandom(16).hex() if reference is None else reference
        )
        advice = f"it may have been recorded, so send it again with the reference {request.reference}"
        return await self._transport.ask_by_id(endpoint, request, advice)
