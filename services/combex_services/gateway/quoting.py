"""Mass quotes: checking all that needs neither the book nor the time, and passing them on."""

import zlib
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from combex.book.answers import QuotesSet
from combex.book.bounds import require_price
from combex.book.commands import QuoteTerms, SetQuotes
from combex.book.names import book_of
from combex.book.rules import Rules
from combex.book.state.account import quoted_market
from combex.market.amounts import ZERO, parse_amount, parse_positive, plain
from combex.market.caches import clear_daily
from combex.market.contract import Contract, OptionType
from combex.market.package import Package
from combex.market.rejection import Code, Rejected, quoted
from combex.protocol.codec import encode_internal
from combex.protocol.requests import MAX_QUOTED_SERIES, MassQuote, TwoSidedQuote
from combex_services.gateway.router import BookRouter, expect
from combex_services.gateway.validation import above_limit, parse_contract, parse_quantity, require_listed

T = TypeVar("T")

_REMEMBERED_TEXTS = 1 << 16  # Every cent up to 650, or the series of several hundred chains.
_REMEMBERED_CHARACTERS = 64  # Longer texts would make the memory unbounded.


class _Checked(dict[str, T]):
    """What each text has been read as. Makers send the same contracts, prices and sizes again and again."""

    def __init__(self, read: Callable[[str], T]) -> None:
        self._read = read

    def __missing__(self, text: str) -> T:
        value = self._read(text)
        if max(len(text), len(str(value))) <= _REMEMBERED_CHARACTERS:
            if len(self) >= _REMEMBERED_TEXTS:
                self.clear()
            self[text] = value
        return value


class QuoteReader:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._series = _Checked(lambda text: parse_contract(text, rules))
        clear_daily(self._series.clear)
        self._prices = _Checked(self._read_price)
        self._sizes = _Checked(self._read_size)

    def to_command(self, request: MassQuote, account: str) -> tuple[str, SetQuotes]:
        """The command, and the book that it is for."""
        if len(request.quotes) > MAX_QUOTED_SERIES:
            reason = f"a mass quote may have at most {MAX_QUOTED_SERIES} series"
            raise Rejected(Code.TOO_LARGE, "quotes", reason)
        sample = self._any_contract(request)
        most = self._rules.limits_of(account).order_quantity
        series: dict[str, QuoteTerms] = {}
        for index, quote in enumerate(request.quotes):
            try:
                terms = self._terms(quote, sample, most)
                if series.setdefault(terms.contract.id, terms) is not terms:
                    raise Rejected(Code.INVALID_VALUE, "contract", f"{quoted(quote.contract)} comes twice")
            except Rejected as error:
                part = error.field if error.field in TwoSidedQuote.__struct_fields__ else "contract"
                field = f"quotes[{index}].{part}"
                raise Rejected(error.code, field, f"{field}: {error.reason}") from None
        return book_of(sample), SetQuotes(
            account,
            *quoted_market(sample),
            request.sequence,
            zlib.crc32(encode_internal(request)),
            list(series.values()),
            request.cancel_on_disconnect,
            request.post_only,
        )

    def _any_contract(self, request: MassQuote) -> Contract:
        """A put, since a call on a basket with no positive weight is no contract."""
        contract = self._rules.baskets.named.contract(OptionType.PUT, request.underlying, 1, request.expiry)
        require_listed(contract, self._rules)
        return contract

    def _terms(self, quote: TwoSidedQuote, sample: Contract, most: Decimal) -> QuoteTerms:
        contract = self._series[quote.contract]
        if type(contract) is Package:
            raise Rejected(Code.INVALID_VALUE, "contract", "a package can't be mass-quoted; place an order")
        if contract.weights != sample.weights or contract.expiry != sample.expiry:
            underlying, expiry = quoted_market(sample)
            reason = f"{quoted(contract)} is not on {quoted(underlying)} with the expiry {expiry}"
            raise Rejected(Code.INVALID_VALUE, "contract", reason)
        bid, bid_size = self._side("bid", quote.bid, quote.bid_size, most)
        ask, ask_size = self._side("ask", quote.ask, quote.ask_size, most)
        if ask_size and bid >= ask:
            raise Rejected(Code.SELF_CROSS, "bid", f"bid {plain(bid)} is not below your ask, {plain(ask)}")
        return QuoteTerms(contract, bid, bid_size, ask, ask_size)

    def _side(self, name: str, price: str | None, size: str | None, most: Decimal) -> tuple[Decimal, Decimal]:
        if size is None:
            if price is None:
                return ZERO, ZERO
            raise Rejected(Code.MISSING_FIELD, f"{name}_size", f"the {name} needs a size")
        try:
            quantity = self._sizes[size]
            if not quantity:
                return ZERO, ZERO
            if quantity > most:
                raise above_limit("size", quantity, most)
            if price is None:
                raise Rejected(Code.MISSING_FIELD, "price", f"the {name} has a size, and so needs a price")
            return self._prices[price], quantity
        except Rejected as error:
            raise Rejected(
                error.code, name if error.field == "price" else f"{name}_size", error.reason
            ) from None

    def _read_price(self, text: str) -> Decimal:
        price = parse_positive(text, "price")
        require_price(price, self._rules)
        return price

    def _read_size(self, text: str) -> Decimal:
        return parse_quantity(text, "size", self._rules) if parse_amount(text, "size") else ZERO


class Quoting:
    def __init__(self, rules: Rules, books: BookRouter) -> None:
        self._reader = QuoteReader(rules)
        self._listed = rules.listing.underlyings is not None
        self._router = books

    async def mass_quote(self, account: str, request: MassQuote) -> QuotesSet:
        """It waits for nothing before it asks the book, so it keeps its place among other requests."""
        book, command = self._reader.to_command(request, account)
        self._router.reserve(book, account, listed=self._listed)
        return expect(await self._router.keepers.ask(book, command), QuotesSet)
