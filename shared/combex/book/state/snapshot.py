"""A book's whole state as one value, so that a restart need not read the whole journal."""

import hashlib
from datetime import date

from msgspec import Struct, json
from msgspec.structs import replace

from combex.book.messages import Decision
from combex.book.state.book import Book
from combex.book.state.events import FORMAT, Held, QuoteStamp, Refused
from combex.book.state.margin_events import CustodyEvent, HoldingsEvent
from combex.book.state.order import OrderState
from combex.book.state.protection import Protection
from combex.book.state.receipts import Receipts
from combex.market.amounts import plain
from combex.market.conversion import Conversion

_CANONICAL = json.Encoder(enc_hook=str, decimal_format=plain)


class AccountHistory(Struct, frozen=True, omit_defaults=True):
    account: str
    entered: list[OrderState]
    closed: list[OrderState]
    retired: list[str]
    refusals: list[Refused] = []
    stamps: list[QuoteStamp] = []


class Snapshot(Struct, frozen=True, omit_defaults=True):
    """A storage format, like the journal's. Books with one history have equal snapshots."""

    format: int
    book: str
    sequence: int
    halted: bool
    orders: list[OrderState]
    versions: list[tuple[date, int]]
    accounts: list[AccountHistory]
    holds: list[tuple[int, Held]]
    undelivered: list[Decision]
    auctioned: list[tuple[date, list[tuple[str, int]]]] = []
    receipts: Receipts | None = None
    protections: list[Protection] = []
    conversions: list[Conversion] = []
    holdings: list[HoldingsEvent] = []
    custody: list[CustodyEvent] = []

    def digest(self) -> str:
        return hashlib.sha256(_CANONICAL.encode(replace(self, receipts=None))).hexdigest()


def take_snapshot(book: Book) -> Snapshot:
    return Snapshot(
        format=FORMAT,
        book=book.name,
        sequence=book.sequence,
        halted=book.halted,
        orders=[order for expiry in sorted(book.markets) for order in book.markets[expiry].values()],
        versions=sorted(book.versions.items()),
        accounts=[
            AccountHistory(
                name,
                [*account.entered.values()],
                [*account.closed.values()],
                [*account.retired],
                [*account.refusals],
                [*account.stamps.values()],
            )
            for name, account in sorted(book.accounts.items())
            if account.entered or account.refusals or account.stamps
        ],
        receipts=book.receipts.copy() or None,
        holds=list(book.holds.items()),
        undelivered=list(book.undelivered.values()),
        auctioned=sorted((expiry, sorted(cutoffs.items())) for expiry, cutoffs in book.auctioned.items()),
        protections=list(book.protections.by_account.values()),
        conversions=list(book.conversions.values()),
        holdings=book.holdings.summary(),
        custody=book.custody.summary(),
    )


def restore(snapshot: Snapshot) -> Book:
    book = Book(snapshot.book)
    for event in (*snapshot.holdings, *snapshot.custody):
        book.apply(event)
    book.sequence = book.traded_at = snapshot.sequence
    book.halted = snapshot.halted
    book.conversions = {each.ticker: each for each in snapshot.conversions}
    book.receipts.add(snapshot.receipts or Receipts())
    book.auctioned = {expiry: dict(cutoffs) for expiry, cutoffs in snapshot.auctioned}
    book.protections.by_account = {each.setting.account: each for each in snapshot.protections}
    for order in snapshot.orders:
        book.rest(order)
    for history in snapshot.accounts:
        account = book.accounts[history.account]
        account.entered = {order.client_order_id: order for order in history.entered}
        for order in history.closed:
            if order.quote:
                account.close_quote(order)
            else:
                account.closed[order.order_id] = order
        for stamp in history.stamps:
            account.stamp(stamp)
        account.retired.extend(history.retired)
        for refusal in history.refusals:
            account.refuse(refusal)
    for number, hold in snapshot.holds:
        book.hold(number, hold)
    book.versions = dict(snapshot.versions)
    book.undelivered = {(decision.book, decision.hold): decision for decision in snapshot.undelivered}
    return book
