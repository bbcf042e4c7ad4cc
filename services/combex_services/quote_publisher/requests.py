"""Requests for quotes. Each answer reflects every order that was acknowledged before it was asked for."""

import structlog

from combex.book.bounds import at_valid_prices
from combex.market.amounts import parse_positive
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode
from combex.protocol.replies import Markets, MarketSummary, QuoteReply
from combex.protocol.requests import QuoteRequest, QuotesRequest, parse_book
from combex_services.quote_publisher.depth import DepthPublisher
from combex_services.quote_publisher.publisher import Publisher
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.process import SolverDown

log = structlog.get_logger()


class QuoteRequests:
    def __init__(
        self,
        runtime: Runtime,
        replica: BookReplica,
        quoter: Quoter,
        publisher: Publisher,
        depth: DepthPublisher,
    ) -> None:
        self._runtime = runtime
        self._replica = replica
        self._quoter = quoter
        self._publisher = publisher
        self._depth = depth

    async def quote(self, data: bytes) -> QuoteReply | None:
        request = decode(data, QuoteRequest)
        contract = Contract.parse(request.contract)
        if not self._publisher.is_mine(contract.underlyings[0]):
            return None
        if self._runtime.now() >= self._runtime.rules.closes_at(contract.expiry):
            raise Rejected(
                Code.EXPIRED, "expiry", f"contracts that expire on {contract.expiry} have stopped trading"
            )
        await self._replica.progress.catch_up()
        market, size = self._replica.market_of(contract), parse_positive(request.size, "size")
        try:
            (quote,) = await self._quoter.quote(market, [contract], size, in_full=request.in_full)
        except SolverDown as error:
            log.error("quote_failed", contract=contract, size=size, reason=str(error))
            raise Rejected(
                Code.INTERNAL, None, "the solver failed on this quote, and has logged why"
            ) from None
        return QuoteReply(at_valid_prices(quote, self._runtime.rules))

    async def quotes(self, data: bytes) -> bytes | None:
        request = decode(data, QuotesRequest)
        book = parse_book(request.book)
        if not self._publisher.is_mine(book):
            return None
        await self._replica.progress.catch_up()
        pages = await self._publisher.latest(book, request.expiry)
        return pages[min(request.page, len(pages) - 1)]

    async def depth(self, data: bytes) -> bytes | None:
        request = decode(data, QuotesRequest)
        book = parse_book(request.book)
        if not self._publisher.is_mine(book):
            return None
        return await self._depth.page(book, request.expiry, request.page)

    async def markets(self, _: bytes) -> Markets | None:
        if self._runtime.settings.shard != 0:
            return None
        await self._replica.progress.catch_up()
        return Markets(
            [
                MarketSummary(name, expiry, len(orders), book.halted)
                for name, book in sorted(self._replica.books.items())
                for expiry, orders in sorted(book.markets.items())
            ]
        )
