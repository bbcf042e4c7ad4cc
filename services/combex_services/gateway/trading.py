"""Traders' requests about their orders."""

import asyncio

from msgspec import Raw

from combex.book.answers import Accepted, Answer, BatchResults, Cancelled, CancelledAll, OpenOrders, Rejection
from combex.book.commands import CancelOrder, ListOrders, MassCancel, PlaceOrder, ReplaceOrder, SubmitOrders
from combex.book.names import order_number
from combex.book.state.order import OrderState
from combex.market.rejection import Code, Rejected, quoted
from combex.protocol import requests
from combex.protocol.codec import decode_untrusted
from combex.protocol.replies import Pulse
from combex.protocol.requests import MAX_BATCH, NewOrder, Replacement
from combex_services.gateway.router import BookRouter, expect, optional_ticker, own_request_id
from combex_services.gateway.validation import book_of_order, require_asset, to_command
from combex_services.runtime import metrics, names
from combex_services.runtime.pages import first_page
from combex_services.runtime.rate_limiter import RateLimiter
from combex_services.runtime.service import Runtime

_PAGE_ORDERS = 2000  # Bounds the time that one listing takes from a book.
_ITEM = NewOrder | Replacement


class Trading:
    def __init__(self, runtime: Runtime, books: BookRouter, limiter: RateLimiter) -> None:
        self._limiter = limiter
        self._rules = runtime.rules
        self._bus = runtime.bus
        self._router = books

    def prepare(self, account: str, order: NewOrder | Replacement) -> tuple[str, PlaceOrder | ReplaceOrder]:
        """The book that an order is for, and the order as that book takes it."""
        book, item = to_command(order, account, self._rules)
        if isinstance(item, PlaceOrder):
            self._router.reserve(book, account, listed=self._rules.listing.underlyings is not None)
        return book, item

    async def enter(self, book: str, command: SubmitOrders) -> list[Accepted | Rejection]:
        """A result for each item, all of which were prepared for this book."""
        (answer,) = await self._send({book: command})
        return _results(command, await answer)

    async def batch(self, account: str, request: requests.UnreadBatch) -> BatchResults:
        if len(request.items) > MAX_BATCH:
            raise Rejected(Code.TOO_LARGE, "items", f"a batch may have at most {MAX_BATCH} items")
        results = await self._enter_each(account, request.items)
        for result in results:
            if isinstance(result, Rejection):
                metrics.REJECTIONS.labels(result.code).inc()
        return BatchResults(results)

    async def cancel(self, account: str, request: requests.CancelRequest) -> Cancelled:
        if (request.order_id is None) == (request.client_order_id is None):
            code = Code.MISSING_FIELD if request.order_id is None else Code.INVALID_VALUE
            raise Rejected(code, "order_id", "give either order_id or client_order_id")
        if request.order_id is None:
            books = await self._books_to_ask(account, None)
        else:
            book = book_of_order(request.order_id)
            books = [book] if await self._router.exists(book) else []
        answers = await self._router.ask_each(
            books, CancelOrder(account, request.order_id, request.client_order_id)
        )
        known = [a for a in answers if not (isinstance(a, Rejection) and a.code is Code.UNKNOWN_ORDER)]
        if not known:
            field = "client_order_id" if request.order_id is None else "order_id"
            raise Rejected(Code.UNKNOWN_ORDER, field, f"you have no order {quoted(getattr(request, field))}")
        return expect(min(known, key=lambda answer: isinstance(answer, Rejection)), Cancelled)

    async def cancel_all(self, account: str, request: requests.CancelAllRequest) -> CancelledAll:
        underlying = optional_ticker(request.underlying)
        books = await self._books_to_ask(account, underlying)
        request_id = own_request_id(account, request.request_id)
        command = MassCancel(account, underlying, request.expiry, request_id=request_id)
        return await self._router.mass_cancel(books, command)

    async def orders(self, account: str, request: requests.OrdersRequest) -> OpenOrders:
        underlying = optional_ticker(request.underlying)
        first = "" if request.after is None else book_of_order(request.after, "after")
        orders: list[OrderState] = []
        more = False
        for book in await self._books_to_ask(account, underlying):
            if book >= first and not more:
                after = order_number(request.after) if request.after and book == first else 0
                command = ListOrders(account, _PAGE_ORDERS - len(orders), underlying, request.expiry, after)
                page = expect(await self._router.keepers.ask(book, command), OpenOrders)
                orders, more = orders + page.orders, page.more
        fitting = first_page(orders)
        return OpenOrders(fitting, more or len(fitting) < len(orders))

    async def heartbeat(self, account: str, _: requests.Empty) -> Pulse:
        await self._bus.send(names.HEARTBEATS, account)
        return Pulse(self._rules.heartbeat_timeout_seconds)

    async def _enter_each(self, account: str, items: list[Raw]) -> list[Accepted | Rejection]:
        results: dict[int, Accepted | Rejection] = {}
        commands: dict[str, tuple[SubmitOrders, list[int]]] = {}
        for index, item in enumerate(items):
            try:
                book, prepared = self.prepare(account, decode_untrusted(item, _ITEM))
            except Rejected as error:
                results[index] = Rejection.of(error)
                continue
            if book not in commands:
                commands[book] = (SubmitOrders(account, []), [])
            commands[book][0].items.append(prepared)
            commands[book][1].append(index)
        answers = await self._send({book: command for book, (command, _) in commands.items()})
        for answer, (command, indexes) in zip(answers, commands.values(), strict=True):
            results.update(zip(indexes, _results(command, await answer), strict=True))
        return [results[index] for index in range(len(items))]

    async def _books_to_ask(self, account: str, underlying: str | None) -> list[str]:
        """Each book has to write to its journal before it answers, so each costs as much as an order."""
        books = await self._router.names(underlying)
        require_asset(underlying, books, self._rules)
        self._limiter.charge(account, len(books) - 1)
        return books

    async def _send(self, commands: dict[str, SubmitOrders]) -> list[asyncio.Future[Answer]]:
        """Asking would create a book, which only a new order may do."""
        missing = await self._router.missing(commands)
        return [
            self._refuse(command) if book in missing else self._router.keepers.ask(book, command)
            for book, command in commands.items()
        ]

    @staticmethod
    def _refuse(command: SubmitOrders) -> asyncio.Future[Answer]:
        answer: asyncio.Future[Answer] = asyncio.Future()
        answer.set_result(
            BatchResults([_unknown(item) for item in command.items if isinstance(item, ReplaceOrder)])
        )
        return answer


def _unknown(item: ReplaceOrder) -> Rejection:
    return Rejection.of(
        Rejected(Code.UNKNOWN_ORDER, "order_id", f"you have no order {quoted(item.order_id)}")
    )


def _results(command: SubmitOrders, answer: Answer) -> list[Accepted | Rejection]:
    if isinstance(answer, Rejection):
        return [answer] * len(command.items)
    return expect(answer, BatchResults).results
