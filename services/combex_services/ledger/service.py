"""Keeps a ledger up with its two streams, and answers for it."""

import asyncio
from contextlib import aclosing, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import structlog
from msgspec import Struct

from combex.market.amounts import parse_amount, plain
from combex.market.basket import parse_ticker
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, encode, encode_internal
from combex.protocol.feeds import Execution
from combex.protocol.replies import Position, Settlement, Statement
from combex.protocol.requests import SettleRequest, StatementRequest
from combex_services.ledger.accounts import EXCHANGE, Account, Ledger
from combex_services.ledger.snapshot import read_ledger, restore_ledger, save_ledger
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.pages import first_page
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.feeds import GATHER_SECONDS
from combex_services.runtime.storage.fill_reader import FillReader
from combex_services.runtime.storage.progress import CATCH_UP_SECONDS, StreamCursor
from combex_services.runtime.storage.store import Conflict, StorageFull

FORMAT = 1
_PAGE_POSITIONS = 5000  # Bounds the work of one reply.
_REMEMBERED = timedelta(days=3)  # Past a weekend, an expiry is seldom asked about again.

log = structlog.get_logger()


class SettlementPrice(Struct, frozen=True):
    """A storage format. Each is the only message that its subject will ever have."""

    format: int
    expiry: date
    ticker: str
    price: Decimal


class LedgerService(FillReader):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime.store, Bucket.LEDGER)
        self._runtime = runtime
        self._ledger = Ledger()
        self._prices = StreamCursor(runtime.store, Stream.SETTLEMENTS)

    async def receive(self, fills: list[Execution]) -> None:
        await self._recall(*{fill.contract.expiry for fill in fills})
        for fill in fills:
            self._ledger.book_fill(fill.account, fill.side, fill.contract, fill.quantity, fill.price)
        if self._runtime.health.started:
            log.info("fills_booked", order_ids=[fill.order_id for fill in fills])

    def dump(self) -> bytes:
        self._ledger.forget_settled(datetime.fromtimestamp(self._runtime.now(), UTC).date() - _REMEMBERED)
        return encode_internal(save_ledger(self._ledger, self._prices.position))

    def restore(self, data: bytes) -> None:
        saved = read_ledger(data)
        self._ledger, self._prices.position = restore_ledger(saved), saved.prices_position

    async def follow_prices(self) -> None:
        """From the snapshot on, and again whenever another snapshot takes the ledger's place."""
        while True:
            await self._follow_prices_of(self._ledger)

    async def _follow_prices_of(self, ledger: Ledger) -> None:
        subject = names.settlement("*", "*")
        async with aclosing(self._store.follow(Stream.SETTLEMENTS, subject, self._prices.position)) as runs:
            async for run in runs:
                records = [decode(stored.data, SettlementPrice) for stored in run]
                await self._recall(*{record.expiry for record in records})
                if self._ledger is not ledger:
                    return
                for stored, record in zip(run, records, strict=True):
                    ledger.book_price(record.expiry, record.ticker, record.price)
                    self._prices.advance(stored.sequence)

    async def _recall(self, *expiries: date) -> None:
        """Read the prices of settled expiries again, from the stream's leader, which has them all."""
        while forgotten := [expiry for expiry in expiries if self._ledger.has_forgotten(expiry)]:
            subjects = await self._store.subjects(Stream.SETTLEMENTS, names.settlement(forgotten[0], "*"))
            found = [await self._store.last(Stream.SETTLEMENTS, subject) for subject in subjects]
            self._ledger.prices.setdefault(forgotten[0], {})
            for record in (decode(stored.data, SettlementPrice) for stored in found if stored):
                self._ledger.book_price(record.expiry, record.ticker, record.price)

    async def catch_up(self, seconds: float | None = CATCH_UP_SECONDS) -> None:
        await asyncio.gather(self.fills.catch_up(seconds), self._prices.catch_up(seconds))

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
        await self._recall(expiry)
        self._require_unchanged(expiry, prices)
        for ticker in sorted(prices.keys() - self._ledger.prices[expiry].keys()):
            await self._record(SettlementPrice(FORMAT, expiry, ticker, prices[ticker]))
        await self.catch_up()
        await self._recall(expiry)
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
