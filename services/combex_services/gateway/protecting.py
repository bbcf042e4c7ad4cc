"""Requests that set and reset a maker's protection."""

from combex.book.answers import Protected
from combex.book.commands import Protect, ResetProtection
from combex.book.rules import Rules
from combex.market.amounts import ZERO, parse_amount
from combex.market.basket import parse_ticker
from combex.market.rejection import Code, Rejected
from combex.protocol.requests import ProtectRequest, ResetProtectionRequest
from combex_services.gateway.router import BookRouter, expect
from combex_services.gateway.validation import parse_quantity


class Protecting:
    """Neither waits for anything before it asks the book, so each keeps its place among other requests."""

    def __init__(self, rules: Rules, books: BookRouter) -> None:
        self._rules = rules
        self._router = books

    async def protect(self, account: str, request: ProtectRequest) -> Protected:
        switches_off = not parse_amount(request.quantity, "quantity")
        quantity = ZERO if switches_off else parse_quantity(request.quantity, "quantity", self._rules)
        return await self._ask(
            request.underlying, Protect(account, request.sequence, quantity, request.window_seconds)
        )

    async def reset(self, account: str, request: ResetProtectionRequest) -> Protected:
        return await self._ask(request.underlying, ResetProtection(account, request.sequence))

    async def _ask(self, underlying: str, command: Protect | ResetProtection) -> Protected:
        """A maker sets its protection before its first quote, so that may open the book."""
        book, listed = parse_ticker(underlying), self._rules.listing.underlyings
        if book in self._rules.baskets.named.weights:
            raise Rejected(
                Code.INVALID_VALUE, "underlying", f"{book} is a basket; protection is for one asset"
            )
        if listed is not None and book not in listed:
            raise Rejected(Code.NOT_LISTED, "underlying", f"{book} is not listed")
        self._router.reserve(book, command.account, listed=listed is not None)
        return expect(await self._router.keepers.ask(book, command), Protected)
