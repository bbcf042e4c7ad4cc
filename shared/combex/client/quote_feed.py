"""Quotes and depth as a user wants them: whole markets, the latest first, and never an older one after."""

from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar

import nats.errors
from msgspec.structs import replace
from nats.aio.msg import Msg

from combex.book.names import BASKETS
from combex.client.transport import POLL_SECONDS, Transport
from combex.market.basket import Weights, parse_basket
from combex.market.rejection import Rejected
from combex.protocol import endpoints, requests
from combex.protocol.codec import decode
from combex.protocol.depth import MarketDepth
from combex.protocol.replies import MarketQuotes
from combex.transport.mailbox import Mailbox

_Market = tuple[str, date]
Update = TypeVar("Update", bound=MarketQuotes | MarketDepth)


@dataclass(frozen=True)
class MarketFeed(Generic[Update]):
    endpoint: endpoints.Endpoint[requests.QuotesRequest, Update]
    subject: Callable[[str | None, date | None], str]
    lists: tuple[tuple[str, str], ...]
    """Each field that pages share out, and the field of its items that names what they are about."""

    async def latest(self, transport: Transport, book: str, expiry: date) -> Update:
        """Of a book, or of a named basket. A name has no book, so only an empty answer may be for one."""
        update = await self._ask(transport, book, expiry)
        if any(getattr(update, name) for name, _ in self.lists):
            return update
        home, weights = await _locate(transport, update.book)
        return update if weights is None else self._only(weights, await self._ask(transport, home, expiry))

    async def follow(
        self, transport: Transport, book: str | None, expiry: date | None
    ) -> AsyncGenerator[Update]:
        board: _Board[Update] = _Board(self)

        async def catch_up() -> None:
            """Markets seen before count too, since they may have emptied while the connection was down."""
            markets = (await transport.ask(endpoints.MARKETS, requests.Empty())).markets
            wanted = {
                (m.book, m.expiry) for m in markets if book in (None, m.book) and expiry in (None, m.expiry)
            }
            for market in sorted(wanted | board.seen.keys()):
                board.offer(await self._ask(transport, *market))

        if not transport.is_open():
            return
        weights = None
        if book is not None:
            book, weights = await _locate(transport, book)
        subscription = await transport.connection.subscribe(self.subject(book, expiry), cb=board.receive)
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
                    yield self._only(weights, board.unread.pop(market))
        finally:
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    def join(self, pages: list[Update]) -> Update:
        lists = {name: [each for page in pages for each in getattr(page, name)] for name, _ in self.lists}
        return replace(pages[0], pages=1, **lists)

    async def _ask(self, transport: Transport, book: str, expiry: date) -> Update:
        """If the market moves between two pages, start again."""
        pages: list[Update] = []
        while not pages or len(pages) < pages[0].pages:
            page = await transport.ask(self.endpoint, requests.QuotesRequest(book, expiry, len(pages)))
            pages = [*pages, page] if not pages or page.sequence == pages[0].sequence else []
        return self.join(pages)

    def _only(self, weights: Weights | None, update: Update) -> Update:
        """One basket's series, and the packages with a leg on it."""
        if weights is None:
            return update
        lists = {
            name: [
                each
                for each in getattr(update, name)
                if any(leg.weights == weights for leg, _ in getattr(each, about).legs)
            ]
            for name, about in self.lists
        }
        return replace(update, **lists)


QUOTES = MarketFeed(endpoints.QUOTES, endpoints.quotes_subject, (("quotes", "contract"),))
DEPTH = MarketFeed(
    endpoints.DEPTH, endpoints.depth_subject, (("series", "contract"), ("packages", "package"))
)


async def _locate(transport: Transport, name: str) -> tuple[str, Weights | None]:
    """The book that a name's quotes are in and, if it is a basket's name, that basket."""
    named = {} if name == BASKETS else (await transport.ask(endpoints.RULES, requests.Empty())).basket_names
    if name not in named:
        return name, None
    weights = parse_basket(named[name])
    return weights[0][0] if len(weights) == 1 else BASKETS, weights


class _Board(Generic[Update]):
    """Holds one unread update for each market, so a slow reader costs no memory."""

    def __init__(self, feed: MarketFeed[Update]) -> None:
        self.seen: dict[_Market, tuple[int, int]] = {}
        self.unread: dict[_Market, Update] = {}
        self.changed: Mailbox[_Market] = Mailbox()
        self._feed: MarketFeed[Update] = feed
        self._pages: dict[_Market, list[Update]] = {}

    async def receive(self, message: Msg) -> None:
        page = decode(message.data, self._feed.endpoint.reply)
        market = (page.book, page.expiry)
        earlier = self._pages.pop(market, []) if page.page else []
        pages = [*(each for each in earlier if each.sequence == page.sequence), page]
        if len(pages) == page.pages:
            self.offer(self._feed.join(pages))
        else:
            self._pages[market] = pages

    def offer(self, update: Update) -> None:
        market, rank = (update.book, update.expiry), _rank(update)
        if rank > self.seen.get(market, (0, 0)):
            if market not in self.unread:
                self.changed.put(market)
            self.unread[market], self.seen[market] = update, rank


def _rank(update: MarketQuotes | MarketDepth) -> tuple[int, int]:
    """Quotes that the solver was late with come again under the same sequence."""
    return update.sequence, sum(s.implied for s in update.quotes) if isinstance(update, MarketQuotes) else 0
