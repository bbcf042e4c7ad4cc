"""Keeps a ledger up with its two streams, and answers for it."""

import asyncio
from contextlib import aclosing, suppress
from datetime import date
from decimal import Decimal

import structlog
from msgspec import Struct

from combex.market.amounts import parse_amount, plain
from combex.market.basket import parse_ticker
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, encode
from combex.protocol.feeds import Execution, Records
from combex.protocol.replies import Position, Settlement, Statement
from combex.protocol.requests import SettleRequest, StatementRequest
from combex_services.ledger.accounts import EXCHANGE, Account, Ledger
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.pages import first_page
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.feeds import GATHER_SECONDS
from combex_services.runtime.storage.progress import CATCH_UP_SECONDS, StreamCursor
from combex_services.runtime.storage.store import Conflict, StorageFull

FORMAT = 1
_PAGE_POSITIONS = 5000  # Bounds the work of one reply.

log = structlog.get_logger()


class SettlementPrice(Struct, frozen=True):
    """A storage format. Each is the only message that its subject will ever have."""

    format: int
    expiry: date
    ticker: str
    price: Decimal


class LedgerService:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._store = runtime.store
        self._ledger = Ledger()
        self._fills = StreamCursor(runtime.store, Stream.FILLS)
        self._prices = StreamCursor(runtime.store, Stream.SETTLEMENTS)

    async def follow_fills(self) -> None:
        async with aclosing(self._store.follow(Stream.FILLS, names.FILLS, 0)) as runs:
            async for run in runs:
                for stored in run:
                    fills = decode(stored.data, Records[Execution]).records
                    for fill in fills:
                        self._ledger.book_fill(
                            fill.account, fill.side, fill.contract, fill.quantity, fill.price
                        )
                    self._fills.advance(stored.sequence)
                    if self._runtime.health.started:
                        log.info("fills_booked", order_ids=[fill.order_id for fill in fills])

    async def follow_prices(self) -> None:
        async with aclosing(self._store.follow(Stream.SETTLEMENTS, names.settlement("*", "*"), 0)) as runs:
            async for run in runs:
                for stored in run:
                    record = decode(stored.data, SettlementPrice)
                    self._ledger.book_price(record.expiry, record.ticker, record.price)
                    self._prices.advance(stored.sequence)

    async def catch_up(self, seconds: float | None = CATCH_UP_SECONDS) -> None:
        await asyncio.gather(self._fills.catch_up(seconds), self._prices.catch_up(seconds))

    async def statement(self, data: bytes) -> Statement:
        request = decode(data, StatementRequest)
        await asyncio.sleep(GATHER_SECONDS)  # The asker may have the report of a fill not yet on the feed.
        await self.catch_up()
        account = self._ledger.accounts.get(request.account or EXCHANGE, Account())
        later = sorted((c for c in account.positions if c.id > (request.after or "")), key=lambda c: c.id)
        page = first_page([self._position(account, contract) for contract in later[:_PAGE_POSITIONS]])
        return Statement(account.cash, account.premiums, account.settlements, page, len(page) < len(later))

    async def settle(self, data: bytes) -> Settlement:
        request = decode(data, SettleRequest)
        expiry, prices = request.expiry, _parse_prices(request.prices)
        if not self._is_closed(expiry):
            raise Rejected(
                Code.INVALID_VALUE, "expiry", f"contracts that expire on {expiry} are still trading"
            )
        await self.catch_up()
        self._require_unchanged(expiry, prices)
        for ticker in sorted(prices.keys() - self._ledger.prices[expiry].keys()):
            await self._record(SettlementPrice(FORMAT, expiry, ticker, prices[ticker]))
        await self.catch_up()
        self._require_unchanged(expiry, prices)  # Another operator may have been quicker.
        waiting = self._ledger.unsettled(expiry)
        missing = {ticker for contract in waiting for ticker in self._ledger.missing_prices(contract)}
        return Settlement(expiry, self._ledger.prices[expiry], len(waiting), tuple(sorted(missing)))

    async def _record(self, record: SettlementPrice) -> None:
        try:
            with suppress(Conflict):
                await self._store.append(
                    names.settlement(record.expiry, record.ticker), encode(record), {}, 0
                )
                log.info("price_recorded", expiry=record.expiry, ticker=record.ticker, price=record.price)
        except StorageFull:
            raise Rejected(Code.STORAGE_FULL, None, "the exchange's storage is full") from None

    def _position(self, account: Account, contract: Contract) -> Position:
        missing = self._ledger.missing_prices(contract) if self._is_closed(contract.expiry) else ()
        return Position(contract, account.positions[contract], missing)

    def _is_closed(self, expiry: date) -> bool:
        return self._runtime.now() >= self._runtime.rules.closes_at(expiry)

    def _require_unchanged(self, expiry: date, prices: dict[str, Decimal]) -> None:
        for ticker, price in prices.items():
            if (final := self._ledger.prices[expiry].get(ticker, price)) != price:
                reason = f"{ticker} has settled at {plain(final)} for {expiry}, and that is final"
                raise Rejected(Code.INVALID_VALUE, "prices", reason)


def _parse_prices(texts: dict[str, str]) -> dict[str, Decimal]:
    prices = {parse_ticker(ticker, "prices"): parse_amount(text, "prices") for ticker, text in texts.items()}
    if len(prices) < len(texts):
        raise Rejected(Code.INVALID_VALUE, "prices", "a ticker is given twice")
    for ticker, price in prices.items():
        if price < 0:
            raise Rejected(Code.NOT_POSITIVE, "prices", f"the price of {ticker} must be zero or more")
    return prices
