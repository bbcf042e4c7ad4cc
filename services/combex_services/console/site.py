"""The console's HTTP routes. They serve its own page, and are no public interface."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from aiohttp import web
from msgspec import Struct

from combex.book.names import BASKETS
from combex.market.amounts import parse_positive
from combex.market.basket import parse_ticker
from combex.market.basket_names import NO_NAMES, BasketNames
from combex.market.contract import parse_date
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode_untrusted
from combex_services.console.assets import STATIC, STYLE_SOURCES, chart_library
from combex_services.console.channels import Channels, Source
from combex_services.console.documents import opened_match, to_json
from combex_services.console.events import stream
from combex_services.console.sources import Sources
from combex_services.runtime.rate_limiter import Rate, RateLimiter

MAX_VIEWERS = 200  # Each holds a connection and is sent every update.
MAX_VISITORS = 10_000  # Bounds the memory of the rate limits.
MAX_BODY_BYTES = 4096  # Ample for a contract that a person types.

_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCES}; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_STATUSES = {Code.RATE_LIMITED: 429, Code.BUSY: 503, Code.UNAVAILABLE: 503, Code.INTERNAL: 502}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Question(Struct, frozen=True):
    """`expiry` serves if the contract names none."""

    contract: str
    size: str = "1"
    expiry: str = ""


def visitor_limiter(what: str, each: tuple[float, int], overall: tuple[float, int]) -> RateLimiter:
    """Each limit is a rate a second, and a burst."""
    own = Rate(*each, f"you have asked for many {what} in a row; try again in a second")
    shared = Rate(*overall, f"many visitors are asking for {what}; try again in a moment")
    return RateLimiter(lambda _: own, RateLimiter(lambda _: shared), MAX_VISITORS)


class Site:
    def __init__(self, exchange: Sources, channels: Channels, names: BasketNames = NO_NAMES) -> None:
        self._names = names
        self._exchange = exchange
        self._channels = channels
        self._viewers = 0
        self._quotes = visitor_limiter("quotes", each=(1, 5), overall=(4, 10))
        self._pages = visitor_limiter("pages", each=(10, 40), overall=(40, 200))

    def application(self) -> web.Application:
        application = web.Application(client_max_size=MAX_BODY_BYTES, middlewares=[_explain_rejections])
        application.on_response_prepare.append(_add_headers)
        files = {f"/static/{path.name}": path for path in (*STATIC.iterdir(), chart_library())}
        for address, path in (files | {"/": STATIC / "index.html"}).items():
            application.router.add_get(address, partial(_file, path))
        application.router.add_get("/events", self._events, allow_head=False)
        application.router.add_get("/matches/{sequence:[1-9][0-9]{0,14}}", self._match)
        application.router.add_post("/quote", self._quote)
        return application

    async def _events(self, request: web.Request) -> web.StreamResponse:
        self._pages.spend(request.remote or "", time.monotonic())
        if self._viewers >= MAX_VIEWERS:
            raise Rejected(Code.BUSY, None, f"this console already has {MAX_VIEWERS} viewers")
        changed = asyncio.Event()
        self._viewers += 1
        try:
            with ExitStack() as stack:
                channels = {
                    name.split()[0]: stack.enter_context(self._channels.watch(name, source, changed))
                    for name, source in self._sources(request).items()
                }
                return await stream(request, channels, changed)
        finally:
            self._viewers -= 1

    def _sources(self, request: web.Request) -> dict[str, Source]:
        """By the name of their channel, whose first word is the name of their events."""
        exchange = self._exchange
        sources: dict[str, Source] = {
            "markets": exchange.watch_markets,
            "tape": exchange.watch_tape,
            "health": exchange.watch_health,
        }
        if book := request.query.get("book"):
            book = book if book == BASKETS else parse_ticker(book, "book")
            expiry = parse_date(request.query.get("expiry", ""), "expiry")
            sources[f"chain {book} {expiry}"] = partial(exchange.watch_chain, book, expiry)
            sources[f"depth {book} {expiry}"] = partial(exchange.watch_depth, book, expiry)
            if book != BASKETS:
                sources[f"distribution {book} {expiry}"] = partial(exchange.watch_distribution, book, expiry)
        return sources

    async def _match(self, request: web.Request) -> web.Response:
        self._pages.spend(request.remote or "", time.monotonic())
        sequence = int(request.match_info["sequence"])
        if (trade := await self._exchange.trade(sequence)) is None:
            return _json({"problem": f"the tape has no match {sequence}"}, 404)
        return self._value(opened_match(trade))

    async def _quote(self, request: web.Request) -> web.Response:
        """Only JSON is taken, which a browser won't send for another site. A typing error is not counted."""
        if request.content_type != "application/json":
            raise Rejected(Code.MALFORMED, None, "send application/json")
        try:
            question: Question = decode_untrusted(await request.read(), Question)
        except web.HTTPRequestEntityTooLarge:
            reason = f"the console takes contracts of up to about {MAX_BODY_BYTES} characters"
            raise Rejected(Code.TOO_LARGE, "contract", reason) from None
        expiry = parse_date(question.expiry, "expiry") if question.expiry else None
        contract, size = self._names.parse(question.contract, expiry), parse_positive(question.size, "size")
        self._quotes.spend(request.remote or "", time.monotonic())
        return self._value(await self._exchange.quote(contract, size))

    def _value(self, value: object) -> web.Response:
        return web.Response(body=self._channels.write({"value": value}), content_type="application/json")


@web.middleware
async def _explain_rejections(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Rejected as rejection:
        outage = rejection.code is Code.UNAVAILABLE
        problem = "the exchange is not answering; try again in a moment" if outage else rejection.reason
        return _json({"problem": problem, "field": rejection.field}, _STATUSES.get(rejection.code, 400))


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _file(path: Path, _: web.Request) -> web.FileResponse:
    return web.FileResponse(path)


def _json(document: object, status: int = 200) -> web.Response:
    return web.Response(body=to_json(document), status=status, content_type="application/json")
