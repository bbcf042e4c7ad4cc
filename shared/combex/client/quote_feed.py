"""Published quotes as a user wants them: whole markets, the latest first, and never an older one after."""

from collections.abc import AsyncGenerator
from contextlib import suppress
from datetime import date

import nats.errors
from msgspec.structs import replace
from nats.aio.msg import Msg

from combex.book.names import BASKETS
from combex.client.transport import POLL_SECONDS, Transport
from combex.market.basket import Weights, parse_basket
from combex.market.rejection import Rejected
from combex.protocol import endpoints, requests
from combex.protocol.codec import decode
from combex.protocol.replies import MarketQuotes
from combex.transport.mailbox import Mailbox

_Market = tuple[str, date]


async def latest_quotes(transport: Transport, book: str, expiry: date) -> MarketQuotes:
    """Of a book, or of a named basket. A name has no book, so only an empty answer may be for one."""
    quotes = await _latest(transport, book, expiry)
    if quotes.quotes:
        return quotes
    home, weights = await _locate(transport, quotes.book)
    return quotes if weights is None else _only(weights, await _latest(transport, home, expiry))


async def _locate(transport: Transport, name: str) -> tuple[str, Weights | None]:
    """The book that a name's quotes are in and, if it is a basket's name, that basket."""
    named = {} if name == BASKETS else (await transport.ask(endpoints.RULES, requests.Empty())).basket_names
    if name not in named:
        return name, None
    weights = parse_basket(named[name])
    return weights[0][0] if len(weights) == 1 else BASKETS, weights


def _only(weights: Weights | None, market: MarketQuotes) -> MarketQuotes:
    if weights is None:
        return market
    return replace(market, quotes=[series for series in market.quotes if series.contract.weights == weights])


async def _latest(transport: Transport, book: str, expiry: date) -> MarketQuotes:
    """If the market moves between two pages, start again."""
    pages: list[MarketQuotes] = []
    while not pages or len(pages) < pages[0].pages:
        page = await transport.ask(endpoints.QUOTES, requests.QuotesRequest(book, expiry, len(pages)))
        pages = [*pages, page] if not pages or page.sequence == pages[0].sequence else []
    return _join(pages)


async def follow_quotes(
    transport: Transport, book: str | None, expiry: date | None
) -> AsyncGenerator[MarketQuotes]:
    board = _Board()

    async def catch_up() -> None:
        """Markets seen before count too, since they may have emptied while the connection was down."""
        markets = (await transport.ask(endpoints.MARKETS, requests.Empty())).markets
        wanted = {
            (m.book, m.expiry) for m in markets if book in (None, m.book) and expiry in (None, m.expiry)
        }
        for market in sorted(wanted | board.seen.keys()):
            board.offer(await _latest(transport, *market))

    if not transport.is_open():
        return
    weights = None
    if book is not None:
        book, weights = await _locate(transport, book)
    subscription = await transport.connection.subscribe(
        endpoints.quotes_subject(book, expiry), cb=board.receive
    )
    try:
        caught_up = None
        while transport.is_open():
            if caught_up != (reconnects := transport.connection.stats["reconnects"]):
                try:
                    await catch_up()
                    caught_up = reconnects
                except Rejected as error:
                    if caught_up is None or not error.retryable:
                        raise
            for market in await board.changed.take(POLL_SECONDS):
                yield _only(weights, board.unread.pop(market))
    finally:
        with suppress(nats.errors.Error):
            await subscription.unsubscribe()


class _Board:
    """Holds one unread update for each market, so a slow reader costs no memory."""

    def __init__(self) -> None:
        self.seen: dict[_Market, tuple[int, int]] = {}
        self.unread: dict[_Market, MarketQuotes] = {}
        self.changed: Mailbox[_Market] = Mailbox()
        self._pages: dict[_Market, list[MarketQuotes]] = {}

    async def receive(self, message: Msg) -> None:
        page = decode(message.data, MarketQuotes)
        market = (page.book, page.expiry)
        earlier = self._pages.pop(market, []) if page.page else []
        pages = [*(each for each in earlier if each.sequence == page.sequence), page]
        if len(pages) == page.pages:
            self.offer(_join(pages))
        else:
            self._pages[market] = pages

    def offer(self, quotes: MarketQuotes) -> None:
        """Quotes that the solver was late with come again under the same sequence."""
        market = (quotes.book, quotes.expiry)
        rank = (quotes.sequence, sum(series.implied for series in quotes.quotes))
        if rank > self.seen.get(market, (0, 0)):
            if market not in self.unread:
                self.changed.put(market)
            self.unread[market], self.seen[market] = quotes, rank


def _join(pages: list[MarketQuotes]) -> MarketQuotes:
    return replace(pages[0], pages=1, quotes=[series for page in pages for series in page.quotes])
