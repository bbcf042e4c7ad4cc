"""Finding slips: names that no book has seen, and prices far from a book's last quotes."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from decimal import Context, Decimal
from difflib import get_close_matches

from combex.book.answers import Survey
from combex.book.commands import Describe
from combex.book.names import BASKETS, COLLATERAL
from combex.book.rules import Rules
from combex.market.amounts import plain
from combex.market.basket import parse_ticker
from combex.market.rejection import Code, Rejected
from combex.protocol.replies import UnknownNames
from combex.protocol.requests import NamesRequest
from combex_services.gateway.router import BookRouter

_SURVEY_SECONDS = 1.0  # A warning must not hold up the request that it is about.
_SUGGESTIONS = 10  # Each is a search of every name, on the event loop.
_LIKENESS = 0.5  # Half of the letters, in order. Anything less is no help.
_FAR = Decimal("1.2")  # Few assets move by a fifth after their last quotes, and most slips are larger.
_SHOWN = Context(prec=6)


class Lookup:
    def __init__(self, rules: Rules, books: BookRouter) -> None:
        self._rules = rules
        self._router = books

    async def tickers(self, _account: str, request: NamesRequest) -> UnknownNames:
        """A book that has only been halted does not count: that may have been a slip too."""
        asked = {parse_ticker(name, "names") for name in request.names}
        books = set(await self._router.names())
        seen = {*(self._rules.listing.underlyings or ()), *self._rules.baskets.named.weights}

        async def learn(names: Iterable[str]) -> None:
            surveys = await self._survey_all(books.intersection(names) - seen)
            seen.update(*(each.tickers for each in surveys))

        await learn(asked)
        if asked - seen:
            await learn([BASKETS])
            doubtful = sorted(asked - seen)[:_SUGGESTIONS]
            await learn(near for name in doubtful for near in get_close_matches(name, books, 5, _LIKENESS))
        return _unknown(asked, seen)

    async def accounts(self, _operator: str, request: NamesRequest) -> UnknownNames:
        surveys = await self._survey_all(
            await self._router.names() + [COLLATERAL] * bool(self._rules.margin.enabled)
        )
        return _unknown(set(request.names), {name for each in surveys for name in each.accounts})

    def cap_warnings(self, prices: Mapping[str, Decimal]) -> list[str]:
        caps = self._rules.margin.price_caps if self._rules.margin.enabled else {}
        return [
            f"{ticker}={plain(price)} is above its cap of {plain(caps[ticker])}, so writers may fall short"
            for ticker, price in sorted(prices.items())
            if price > caps.get(ticker, price)
        ]

    async def price_warnings(self, expiry: date, prices: Mapping[str, Decimal]) -> list[str]:
        books = sorted(prices.keys() & await self._router.names())
        answers = await self._router.ask_each(books, Describe(True, expiry), _SURVEY_SECONDS)
        warnings = []
        for ticker, answer in zip(books, answers, strict=True):
            price = prices[ticker]
            if not isinstance(answer, Survey):
                warnings.append(f"{ticker}'s book did not answer, so its price was not checked")
            elif (ends := answer.last_range) and not ends[0] / _FAR <= price <= ends[1] * _FAR:
                span = " to ".join(dict.fromkeys(plain(_SHOWN.plus(end)) for end in ends))
                warnings.append(f"{ticker}={plain(price)} is far from its last quotes, which suggest {span}")
        return warnings

    async def _survey_all(self, books: Collection[str]) -> list[Survey]:
        answers = await self._router.ask_each(sorted(books), Describe(True), _SURVEY_SECONDS)
        surveys = [answer for answer in answers if isinstance(answer, Survey)]
        if len(surveys) < len(answers):
            raise Rejected(Code.UNAVAILABLE, None, "a book did not answer, so the names can't be checked")
        return surveys


def _unknown(asked: set[str], seen: set[str]) -> UnknownNames:
    nearest: dict[str, str | None] = dict.fromkeys(sorted(asked - seen))
    by_case = {name.lower(): name for name in seen}
    for name in list(nearest)[:_SUGGESTIONS]:
        for near in get_close_matches(name.lower(), by_case, 1, _LIKENESS):
            nearest[name] = by_case[near]
    return UnknownNames(nearest)
