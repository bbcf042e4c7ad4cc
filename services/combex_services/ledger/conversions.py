"""Judging, storing and reading conversions. They are few, so they are read whole and need no snapshot."""

from contextlib import suppress
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from combex.market.amounts import parse_amount
from combex.market.basket import parse_basket, parse_ticker
from combex.market.conversion import Conversion, Conversions
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, encode
from combex.protocol.requests import ConvertRequest
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.store import Conflict, StorageFull, Store

FORMAT = 1
SUBJECT = names.settlement("conversions", "all")
"""One subject, so that the fence puts them in one order and two at once can't make a circle."""
_LONGEST_CHAIN = 12  # Each link can add 21 digits to a price, and exact arithmetic keeps 400.


class StoredConversion(Struct, frozen=True):
    """A storage format."""

    format: int
    conversion: Conversion


class ConversionLog(Conversions):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._position = 0

    async def catch_up(self) -> None:
        last = await self._store.last(Stream.SETTLEMENTS, SUBJECT)
        while last is not None and self._position < last.sequence:  # A replica may lag behind the leader.
            for stored in await self._store.read(Stream.SETTLEMENTS, SUBJECT, self._position):
                conversion = decode(stored.data, StoredConversion).conversion
                self.by_ticker[conversion.ticker] = conversion
                self._position = max(self._position, stored.sequence)

    async def declare(self, request: ConvertRequest, next_expiry: date) -> Conversion:
        """The same terms again give the first conversion again."""
        wanted = _parse(request, next_expiry)
        while True:
            await self.catch_up()
            if first := self.by_ticker.get(wanted.ticker):
                if first != replace(wanted, first_expiry=request.first_expiry or first.first_expiry):
                    reason = f"{first} from the expiry {first.first_expiry} on, and that is final"
                    raise Rejected(Code.INVALID_VALUE, "ticker", reason)
                return first
            position = self._position
            if not self.chains_within(wanted, _LONGEST_CHAIN):
                reason = f"that leads back to {wanted.ticker}, or chains over {_LONGEST_CHAIN} conversions"
                raise Rejected(Code.INVALID_VALUE, "into", reason)
            await self._require_unpriced(wanted)
            if request.dry_run:
                return wanted
            try:
                with suppress(Conflict):
                    await self._store.append(SUBJECT, encode(StoredConversion(FORMAT, wanted)), {}, position)
            except StorageFull:
                raise Rejected(Code.STORAGE_FULL, None, "the exchange's storage is full") from None

    async def _require_unpriced(self, conversion: Conversion) -> None:
        ticker = conversion.ticker
        subjects = await self._store.subjects(Stream.SETTLEMENTS, names.settlement("*", ticker))
        latest = max((date.fromisoformat(subject.split(".")[1]) for subject in subjects), default=None)
        if latest is not None and latest >= conversion.first_expiry:
            reason = f"{ticker} has a final price for {latest}, so the first expiry must be later"
            raise Rejected(Code.INVALID_VALUE, "first_expiry", reason)


def _parse(request: ConvertRequest, next_expiry: date) -> Conversion:
    ticker = parse_ticker(request.ticker, "ticker")
    if request.into is None and request.cash is None:
        raise Rejected(Code.MISSING_FIELD, "into", f"say what {ticker} stands for: a basket, cash, or both")
    weights = {} if request.into is None else dict(parse_basket(request.into))
    cash = parse_amount("0" if request.cash is None else request.cash, "cash")
    if ticker in weights:
        reason = f"{ticker} can't stand for itself; give the new shares a new ticker, such as {ticker}.N"
        raise Rejected(Code.INVALID_VALUE, "into", reason)
    # Every match was proved safe for prices of zero or more, and only for those.
    if cash < 0 or any(weight < 0 for weight in weights.values()):
        field = "cash" if cash < 0 else "into"
        raise Rejected(Code.NOT_POSITIVE, field, "neither the cash nor a weight may be below zero")
    return Conversion(ticker, weights, cash, request.first_expiry or next_expiry)
