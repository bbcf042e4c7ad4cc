"""Replaying every book together, in the order in which the entries were stored."""

from collections.abc import Iterable, Set

from msgspec.structs import replace

from combex.audit.accounts import ProtectionCheck, check_protections, check_self_trades
from combex.audit.auction import FORMAT, AuctionRecord, verify
from combex.audit.collateral import CollateralCheck
from combex.audit.commitments import Commitments
from combex.audit.conditions import check_conditions
from combex.audit.discrepancy import Discrepancy, at, require
from combex.audit.fills import FillsFeed
from combex.audit.markets import MarketHistory
from combex.audit.summary import Summary
from combex.audit.transitions import check_delisted, check_quoted, check_transition
from combex.book.names import COLLATERAL, match_id
from combex.book.state import events
from combex.book.state.book import Book, Corrupt
from combex.book.state.events import Entry, Event, Matched
from combex.book.state.order import ExecType
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.order import Order


class Audit:
    """Show it the whole journal twice: first to `foresee`, then to `replay`. Any fault is a `Discrepancy`."""

    def __init__(
        self, starts: Iterable[tuple[int, Snapshot]], snapshots: Iterable[Snapshot], export: str | None = None
    ) -> None:
        """Trimmed books begin at `starts`, each with its journal position. `snapshots` are to be compared."""
        self._books: dict[str, Book] = {}
        self._start_positions: dict[str, int] = {}
        for position, snapshot in starts:
            self._books[snapshot.book] = restore(snapshot)
            self._start_positions[snapshot.book] = position
        sequences = {name: book.sequence for name, book in self._books.items()}
        self._digests = {
            (each.book, each.sequence): each.digest()
            for each in snapshots
            if each.sequence > sequences.get(each.book, 0)
        }
        self._markets = MarketHistory(self._books)
        self._commitments = Commitments(self._books)
        self._protections = ProtectionCheck()
        self._collateral = CollateralCheck(self._books)
        self._summary = Summary(started_from_snapshot=sequences)
        self._export = export
        self.exported: AuctionRecord | None = None
        self.feed = FillsFeed(sequences)

    def foresee(self, position: int, entry: Entry) -> None:
        if position > self._start_positions.get(entry.book, 0):
            for event in entry.events:
                if isinstance(event, Matched):
                    self._markets.foresee(entry.book, event)

    def replay(self, position: int, entry: Entry) -> None:
        unknown = {name for name, start in self._start_positions.items() if position <= start}
        if entry.book in unknown:
            return
        if entry.book not in self._books:
            self._books[entry.book] = Book(entry.book)
        book = self._books[entry.book]
        place = f"journal entry {position}, book {book.name}"
        require(
            entry.sequence == book.sequence + 1, f"{place}: event {entry.sequence} follows {book.sequence}"
        )
        for number, event in enumerate(entry.events, entry.sequence):
            with at(f"{place}, event {number}"):
                self._check(book, entry, event, unknown)
                self._protections.check(book, entry.time, event)
                self._collateral.check(book, event, unknown)
                self._apply(book, event)
        with at(place):
            self._commitments.end_entry()
            self._protections.end_entry(book)
            self._collateral.end_entry(book)
            for event in entry.events:
                if isinstance(event, events.Delisted):
                    check_delisted(book, event.conversion.ticker)
        self._summary.events += len(entry.events)

    def finish(self) -> Summary:
        for name, sequence in self._digests:
            raise Discrepancy(f"the snapshot of {name} is of event {sequence}, which the journal lacks")
        conversions = {name: each for book in self._books.values() for name, each in book.conversions.items()}
        custody = (self._books.get(COLLATERAL) or Book(COLLATERAL)).custody
        return replace(
            self._summary,
            conversions=[f"{each}, from {each.first_expiry}" for _, each in sorted(conversions.items())],
            books=len(self._books.keys() - {COLLATERAL}),
            transfers=len(custody.transfers),
            short_of_collateral=sorted(custody.short),
            matches_in_delivery=len(self._commitments.unfinished()),
            fills_compared=self.feed.compared,
            fills_not_relayed=len(self.feed.expected),
        )

    def _check(self, book: Book, entry: Entry, event: Event, unknown: Set[str]) -> None:
        match event:
            case events.OrderChanged():
                if event.exec_type is ExecType.TRADE:
                    self._commitments.trade(event, unknown)
                check_transition(book, event)
            case events.Quoted():
                check_quoted(book, event)
            case events.QuotesForgotten():
                require(event.through < entry.time.date(), "quotes are forgotten before their expiry")
            case events.Matched():
                self._check_match(book, entry, event, unknown)
            case events.Auctioned():
                known = event.underlyings and event.cutoff <= book.sequence
                require(
                    known and book.newcomers(event.expiry, event.underlyings, event.cutoff),
                    "no new order comes to rest",
                )
            case events.Held():
                for name, quantity in event.quantities.items():
                    free = name in book.orders and 0 < quantity <= book.available(book.orders[name])
                    require(free and not book.halted, f"the hold takes what order {name} does not have free")
            case events.Released():
                self._commitments.release(book, event.hold)
            case events.Delivered():
                self._commitments.forget(book, event, unknown)
            case events.Delisted():
                ticker = event.conversion.ticker
                terms = (each.conversions.get(ticker, event.conversion) for each in self._books.values())
                require(all(each == event.conversion for each in terms), f"{ticker} is converted in two ways")
            case events.Checkpointed():
                self._compare(book, event.digest, "checkpoint")

    def _apply(self, book: Book, event: Event) -> None:
        try:
            book.apply(event)
        except Corrupt as error:
            raise Discrepancy(str(error)) from None
        self._markets.observe(book)
        if digest := self._digests.pop((book.name, book.sequence), None):
            self._compare(book, digest, "snapshot")

    def _compare(self, book: Book, digest: str, source: str) -> None:
        require(
            take_snapshot(book).digest() == digest, f"the {source}'s hash is not that of the replayed book"
        )
        self._summary.state_hashes += 1

    def _check_match(self, book: Book, entry: Entry, event: Matched, unknown: Set[str]) -> None:
        require(event.match_id == match_id(book.name, book.sequence + 1), "the match has the wrong id")
        require(not book.halted, f"match {event.match_id} is made during a halt")
        with at(f"match {event.match_id}"):
            self._commitments.commit(book, event, unknown)
            check_conditions(self._books, book.name, event, unknown)
            check_protections(self._books, event, unknown)
            market = self._markets.of(book.name, event, unknown)
            orders, allowances = market or (_only_filled(event), ())
            offered = {order.id: order.price for order in orders}
            for order in event.orders:
                require(
                    offered.get(order.id) == order.price, f"order {order.id} was not offered at its limit"
                )
        record = AuctionRecord(
            FORMAT,
            event.match_id,
            entry.time,
            event.terms,
            tuple(orders),
            market is None,
            event.match,
            event.newcomers,
            allowances,
        )
        self._summary.count(event.match_id, verify(record))
        if event.no_self_trades:
            with at(f"match {event.match_id}"):
                check_self_trades(event)
        self.feed.expect(entry, book.sequence + 1, event)
        if event.match_id == self._export:
            self.exported = record


def _only_filled(event: Matched) -> tuple[Order, ...]:
    pairs = zip(event.orders, event.match.fills, strict=True)
    return tuple(replace(order, account="", quantity=fill.quantity) for order, fill in pairs)
