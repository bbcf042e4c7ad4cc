"""Operators' requests."""

import structlog

from combex.book.answers import AuctionResults, BookStatus, CancelledAll
from combex.book.commands import CallAuction, Describe, MassCancel, SetHalted
from combex.book.names import COLLATERAL
from combex.book.state.order import CancelReason
from combex.market.rejection import Code, Rejected
from combex.protocol import requests
from combex.protocol.replies import ExchangeStatus, QueueStatus
from combex_services.gateway.router import BookRouter, expect, optional_ticker, own_request_id
from combex_services.gateway.validation import require_asset
from combex_services.runtime.names import Queue, Stream
from combex_services.runtime.service import Runtime

_STATUS_SECONDS = 2.0  # One silent book must not hold up the whole status.
_AUCTION_DEADLINES = 100
"""A called auction may cover many markets, which a lone clearer takes one after another."""

log = structlog.get_logger()


class Operating:
    def __init__(self, runtime: Runtime, books: BookRouter) -> None:
        self._rules = runtime.rules
        self._store = runtime.store
        self._router = books

    async def halt(self, operator: str, request: requests.BookRequest) -> BookStatus:
        """Halting a book that does not exist yet creates it halted."""
        book = requests.parse_book(request.book)
        if book in self._rules.baskets.named.weights:
            require_asset(book, await self._router.names(), self._rules, "book")
        log.info("halting", operator=operator, book=book)
        self._router.add(book)
        command = SetHalted(True, own_request_id(operator, request.request_id))
        return expect(await self._router.keepers.ask(book, command), BookStatus)

    async def resume(self, operator: str, request: requests.BookRequest) -> BookStatus:
        book = await self._existing(request.book)
        log.info("resuming", operator=operator, book=book)
        command = SetHalted(False, own_request_id(operator, request.request_id))
        return expect(await self._router.keepers.ask(book, command), BookStatus)

    async def auction(self, operator: str, request: requests.AuctionRequest) -> AuctionResults:
        book = await self._existing(request.book)
        log.info("calling_auction", operator=operator, book=book, expiry=request.expiry)
        seconds = _AUCTION_DEADLINES * max(1, self._rules.schedule(book).deadline_seconds)
        return expect(
            await self._router.keepers.ask(book, CallAuction(request.expiry), seconds), AuctionResults
        )

    async def purge(self, operator: str, request: requests.PurgeRequest) -> CancelledAll:
        underlying = optional_ticker(request.underlying)
        books = await self._router.names(underlying)
        require_asset(underlying, books, self._rules)
        log.info(
            "purging",
            operator=operator,
            account=request.account,
            underlying=underlying,
            expiry=request.expiry,
        )
        request_id = own_request_id(operator, request.request_id)
        return await self._router.mass_cancel(
            books,
            MassCancel(request.account, underlying, request.expiry, CancelReason.OPERATOR, request_id),
        )

    async def status(self, _operator: str, _: requests.Empty) -> ExchangeStatus:
        books = await self._router.names() + [COLLATERAL] * bool(self._rules.margin.enabled)
        answers = dict(
            zip(books, await self._router.ask_each(books, Describe(), _STATUS_SECONDS), strict=True)
        )
        consumers = [await self._store.jetstream.consumer_info(Stream.JOBS, queue) for queue in Queue]
        heard = {book: answer for book, answer in answers.items() if isinstance(answer, BookStatus)}
        return ExchangeStatus(
            services=[
                lease.partition(".")[2].replace(".", "/")
                for lease in await self._store.subjects(Stream.LEASES)
            ],
            books=[status for book, status in heard.items() if book != COLLATERAL],
            custodian=heard.get(COLLATERAL),
            silent_books=[book for book in answers if book not in heard],
            queues=[
                QueueStatus(info.name, info.num_pending or 0, info.num_ack_pending or 0) for info in consumers
            ],
        )

    async def _existing(self, text: str) -> str:
        book = requests.parse_book(text)
        if not await self._router.exists(book):
            raise Rejected(Code.INVALID_VALUE, "book", f"there is no book {book}: it has had no orders")
        return book
