"""Keeps a ledger up with its two streams, and answers for it."""

import asyncio
from collections.abc import Iterable
from contextlib import aclosing, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import structlog
from msgspec import Struct
from msgspec.structs import replace

from combex.book.margin_messages import FinalPrices
from combex.book.names import BASKETS, issuer
from combex.book.state.margin_events import Holding
from combex.market.amounts import ZERO, plain
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, encode, encode_internal
from combex.protocol.feeds import Execution
from combex.protocol.replies import Converted, Position, Settlement, Statement
from combex.protocol.requests import ConvertRequest, SettleRequest, StatementRequest, parse_prices
from combex_services.ledger import conversions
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
        self._conversions = conversions.ConversionLog(runtime.store)
        self._prices = StreamCursor(runtime.store, Stream.SETTLEMENTS)

    async def receive(self, fills: list[Execution]) -> None:
        await self._recall(*{fill.contract.expiry for fill in fills})
        for fill in fills:
            holder = fill.account, issuer(fill.order_id)
            self._ledger.book_fill(holder, fill.side, fill.contract, fill.quantity, fill.price)
            if fill.interest:
                self._ledger.book_interest(fill.interest)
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
                records = [decode(s.data, SettlementPrice) for s in run if s.subject != conversions.SUBJECT]
                await self._recall(*{record.expiry for record in records})
                if self._ledger is not ledger:
                    return
                for record in records:
                    ledger.book_price(record.expiry, record.ticker, record.price)
                if run:
                    self._prices.advance(run[-1].sequence)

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
        await asyncio.wait_for(self._conversions.catch_up(), seconds)

    async def statement(self, data: bytes) -> Statement:
        request = decode(data, StatementRequest)
        await self._catch_up_with_reports()
        account = self._ledger.account(request.account or EXCHANGE)
        later = sorted((c for c in account.positions if c.id > (request.after or "")), key=lambda c: c.id)
        page = first_page([self._position(account, contract) for contract in later[:_PAGE_POSITIONS]])
        more, interest = len(page) < len(later), ZERO if request.account else self._ledger.interest
        return Statement(account.cash, account.premiums, account.settlements, page, more, interest)

    def holdings_in(self, book: str) -> dict[str, Holding]:
        return self._ledger.holdings_in(book)

    async def send_prices(self, books: Iterable[str], expiry: date) -> None:
        """Under margin, books settle too, and so free the collateral."""
        await self._recall(expiry)
        prices = dict(self._ledger.prices.get(expiry, {}))
        for book in sorted(books):
            own = {ticker: price for ticker, price in prices.items() if book in (ticker, BASKETS)}
            if own:
                await self._runtime.bus.send(names.keeper(book), FinalPrices(expiry, own))

    async def settle(self, data: bytes) -> Settlement:
        """A converted ticker's price is recorded like any other, once the prices that make it up are in."""
        request = decode(data, SettleRequest)
        expiry, given = request.expiry, parse_prices(request.prices)
        if not (request.dry_run or self._is_closed(expiry)):
            close = self._runtime.rules.close_time
            reason = f"contracts that expire on {expiry} are still trading, until {close} UTC on that day"
            raise Rejected(Code.INVALID_VALUE, "expiry", reason)
        await self._catch_up_with_reports()
        await self._recall(expiry)
        self._require_unchanged(expiry, given)
        prices = self._with_converted(expiry, given) | self._ledger.prices.get(expiry, {})
        if request.dry_run:
            payments = self._ledger.payments(expiry, prices)
            return replace(self._settlement(expiry, prices), dry_run=True, payments=payments)
        books = self._ledger.books_holding(expiry) if self._runtime.rules.margin.enabled else ()
        await self._record_all(expiry, given)
        self._require_unchanged(expiry, given)  # Another operator may have been quicker.
        await self._record_all(expiry, self._with_converted(expiry, {}))
        await self.send_prices(books, expiry)
        return self._settlement(expiry, self._ledger.prices[expiry])

    async def convert(self, data: bytes) -> Converted:
        request = decode(data, ConvertRequest)
        today = datetime.fromtimestamp(self._runtime.now(), UTC).date()
        next_expiry = today + timedelta(days=self._is_closed(today))
        return Converted(await self._conversions.declare(request, next_expiry), 0, request.dry_run)

    async def _catch_up_with_reports(self) -> None:
        await asyncio.sleep(GATHER_SECONDS)  # The asker may have the report of a fill not yet on the feed.
        await self.catch_up()

    def _with_converted(self, expiry: date, given: dict[str, Decimal]) -> dict[str, Decimal]:
        """The given prices, and those that follow for the converted tickers that positions wait for."""
        recorded = self._ledger.prices.get(expiry, {})
        free = {name: price for name, price in given.items() if not self._conversions.at(expiry, name)}
        known, found = free | recorded, dict(given)
        wanted = {name for contract in self._ledger.unsettled(expiry) for name in contract.underlyings}
        for ticker in sorted((wanted | given.keys()) - known.keys()):
            price, _ = self._conversions.resolve(expiry, ticker, known)
            if given.get(ticker, price) != price:
                reason = f"{self._conversions.at(expiry, ticker)}, so its price follows; leave it out"
                raise Rejected(Code.INVALID_VALUE, "prices", reason)
            if price is not None:
                found[ticker] = price
        return found

    def _settlement(self, expiry: date, prices: dict[str, Decimal]) -> Settlement:
        waiting = [c for c in self._ledger.unsettled(expiry) if not all(t in prices for t in c.underlyings)]
        tickers = {ticker for contract in waiting for ticker in contract.underlyings}
        return Settlement(expiry, prices, len(waiting), self._lacking(expiry, tickers, prices))

    def _lacking(self, expiry: date, tickers: Iterable[str], prices: dict[str, Decimal]) -> tuple[str, ...]:
        """The prices that an operator has to give. A ticker that only waits for `settle` names itself."""
        unpriced = (ticker for ticker in tickers if ticker not in prices)
        lacking = (self._conversions.resolve(expiry, ticker, prices)[1] or {ticker} for ticker in unpriced)
        return tuple(sorted({name for each in lacking for name in each}))

    async def _record_all(self, expiry: date, prices: dict[str, Decimal]) -> None:
        if new := sorted(prices.keys() - self._ledger.prices[expiry].keys()):
            for ticker in new:
                await self._record(SettlementPrice(FORMAT, expiry, ticker, prices[ticker]))
            await self.catch_up()
            await self._recall(expiry)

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
        expiry, prices = contract.expiry, self._ledger.prices.get(contract.expiry, {})
        missing = self._lacking(expiry, contract.underlyings, prices) if self._is_closed(expiry) else ()
        return Position(contract, account.positions[contract], missing)

    def _is_closed(self, expiry: date) -> bool:
        return self._runtime.now() >= self._runtime.rules.closes_at(expiry)

    def _require_unchanged(self, expiry: date, prices: dict[str, Decimal]) -> None:
        for ticker, price in prices.items():
            if (final := self._ledger.prices.get(expiry, {}).get(ticker, price)) != price:
                reason = f"{ticker} has settled at {plain(final)} for {expiry}, and that is final"
                raise Rejected(Code.INVALID_VALUE, "prices", reason)
