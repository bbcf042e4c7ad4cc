"""Settlement prices and conversions, which concern both the ledger and the books."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import structlog
from msgspec.structs import replace

from combex.book.answers import CancelledAll, Rejection
from combex.book.commands import Delist
from combex.book.names import BASKETS
from combex.book.rules import Rules
from combex.market.basket import parse_basket, parse_ticker
from combex.protocol import endpoints, requests
from combex.protocol.endpoints import Endpoint
from combex.protocol.replies import Converted, Settlement
from combex_services.gateway.lookup import Lookup
from combex_services.gateway.router import BookRouter, expect
from combex_services.gateway.validation import require_asset

Reply = TypeVar("Reply")

log = structlog.get_logger()


class Settling:
    def __init__(
        self,
        rules: Rules,
        books: BookRouter,
        ask_ledger: Callable[[Endpoint[Any, Any], object], Awaitable[bytes]],
    ) -> None:
        self._rules = rules
        self._router = books
        self._ask_ledger = ask_ledger
        self._lookup = Lookup(rules, books)

    async def settle(self, _operator: str, request: requests.SettleRequest) -> Settlement:
        prices = requests.parse_prices(request.prices)
        result = await self._ask(endpoints.SETTLE, request)
        above = self._lookup.cap_warnings(result.prices)  # A converted ticker's price is not among the given.
        return replace(result, warnings=above + await self._lookup.price_warnings(request.expiry, prices))

    async def convert(self, operator: str, request: requests.ConvertRequest) -> Converted:
        """The ledger judges and records it first. If a book then fails to answer, a repeat finishes it."""
        ticker, books = parse_ticker(request.ticker, "ticker"), await self._router.names()
        require_asset(ticker, books, self._rules, "ticker")
        for part, _ in () if request.into is None else parse_basket(request.into):
            require_asset(part, books, self._rules, "into")
        result = await self._ask(endpoints.CONVERT, request)
        if request.dry_run:
            return result
        log.info("converting", operator=operator, conversion=str(result.conversion))
        for book in (ticker, BASKETS):
            self._router.add(book)
        answers = await self._router.ask_each([ticker, BASKETS], Delist(result.conversion))
        return replace(result, cancelled=sum(expect(answer, CancelledAll).count for answer in answers))

    async def _ask(self, endpoint: Endpoint[Any, Reply], request: object) -> Reply:
        reply = endpoint.read_reply(await self._ask_ledger(endpoint, request))
        if isinstance(reply, Rejection):
            raise reply.error()
        return reply
