"""Requests for quotes. Each answer reflects every order that was acknowledged before it was asked for."""

import asyncio

import structlog

from combex.book.answers import Rejection
from combex.book.bounds import at_valid_prices
from combex.book.names import BASKETS, book_of
from combex.book.orders.band import BandCheck
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import parse_positive
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Side
from combex.market.rejection import Code, Rejected
from combex.market.terms import Pricing
from combex.protocol.codec import decode, decoder
from combex.protocol.replies import Markets, MarketSummary, QuoteReply
from combex.protocol.requests import QuoteRequest, QuotesRequest, parse_book
from combex_services.quote_publisher.depth import DepthPublisher
from combex_services.quote_publisher.publisher import Publisher
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.runtime import names
from combex_services.runtime.names import Service
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.process import SolverDown
from combex_services.runtime.storage.progress import CATCH_UP_SECONDS

OWN_MARKETS = "own_markets"
"""The verb with which the first shard asks another for its markets. The request is that shard's number."""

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
        if not self._replica.is_mine(book_of(contract)):
            return None
        if self._runtime.now() >= (rules := self._runtime.rules).closes_at(contract.expiry):
            raise Rejected(
                Code.EXPIRED, "expiry", f"contracts that expire on {contract.expiry} have stopped trading"
            )
        await self._replica.catch_up([book_of(contract)])
        is_continuous = rules.schedule(book_of(contract)).clearing == "continuous"
        if is_continuous and rules.pricing is Pricing.RESTING:
            await self._replica.first_auctions(contract)
        quote = await self._quote(contract, request)
        if is_continuous and not self._is_inside_band(quote):
            await self._replica.next_change(BASKETS, contract.expiry)
            quote = await self._quote(contract, request)
        return QuoteReply(quote)

    async def quotes(self, data: bytes) -> bytes | None:
        request = decode(data, QuotesRequest)
        book = parse_book(request.book)
        if not self._replica.is_mine(book):
            return None
        await self._replica.catch_up([book])
        pages = await self._publisher.latest(book, request.expiry)
        return pages[min(request.page, len(pages) - 1)]

    async def depth(self, data: bytes) -> bytes | None:
        request = decode(data, QuotesRequest)
        book = parse_book(request.book)
        if not self._replica.is_mine(book):
            return None
        return await self._depth.page(book, request.expiry, request.page)

    async def markets(self, _: bytes) -> Markets | None:
        if self._runtime.settings.shard != 0:
            return None
        others = map(self._markets_of, range(1, self._runtime.settings.shards))
        parts = await asyncio.gather(self._own_markets(), *others)
        markets = [market for part in parts for market in part.markets]
        return Markets(sorted(markets, key=lambda market: (market.book, market.expiry)))

    async def own_markets(self, data: bytes) -> Markets | None:
        return await self._own_markets() if int(data) == self._runtime.settings.shard else None

    async def _markets_of(self, shard: int) -> Markets:
        subject = names.rpc(Service.QUOTE_PUBLISHER, OWN_MARKETS)
        reply = await self._runtime.connection.request(subject, b"%d" % shard, CATCH_UP_SECONDS)
        answer: Markets | Rejection = decoder(Markets | Rejection).decode(reply.data)
        if isinstance(answer, Rejection):
            raise answer.error()
        return answer

    async def _own_markets(self) -> Markets:
        await self._replica.catch_up()
        return Markets(
            [
                MarketSummary(name, expiry, len(orders), book.halted)
                for name, book in self._replica.books.items()
                if self._replica.is_mine(name)
                for expiry, orders in book.markets.items()
            ]
        )

    async def _quote(self, contract: Contract, request: QuoteRequest) -> Quote:
        if len(contract.underlyings) > 1:
            await self._replica.catch_up(self._replica.market_of(contract).underlyings)
        market, size = self._replica.market_of(contract), parse_positive(request.size, "size")
        try:
            (quote,) = await self._quoter.quote(market, [contract], size, in_full=request.in_full)
        except SolverDown as error:
            log.error("quote_failed", contract=contract, size=size, reason=str(error))
            raise Rejected(
                Code.INTERNAL, None, "the solver failed on this quote, and has logged why"
            ) from None
        return at_valid_prices(quote, self._runtime.rules)

    def _is_inside_band(self, quote: Quote) -> bool:
        """A basket's quote foresees matches across books. Until one is made, its orders set the band."""
        contract, book = quote.contract, self._replica.books.get(BASKETS)
        if book is None or len(contract.underlyings) == 1 or len(contract.legs) > 1:
            return True
        band = BandCheck(UnitOfWork(book, self._runtime.rules, self._runtime.now()), account="")
        try:
            for side, price in ((Side.BUY, quote.ask), (Side.SELL, quote.bid)):
                if price is not None:
                    band.require_inside(contract, side, quote.size, price)
        except Rejected:
            return False
        return True
