"""Under margin: no collateral is made or pledged twice, and no order is taken without cover."""

from collections import defaultdict
from collections.abc import Mapping, Set

from combex.audit.discrepancy import require
from combex.book.margin.curve import Requirement
from combex.book.margin.requirement import Exposure, open_orders
from combex.book.names import COLLATERAL
from combex.book.state import margin_events as events
from combex.book.state.book import Book
from combex.book.state.events import Event, OrderChanged, Quoted
from combex.market.amounts import ZERO, exactly


class CollateralCheck:
    def __init__(self, books: Mapping[str, Book]) -> None:
        self._books = books
        self._exposures: defaultdict[str, dict[str, Exposure]] = defaultdict(dict)
        self._before: dict[str, Requirement] = {}
        """What each account that the entry has touched lacked in its book until then."""

    def check(self, book: Book, event: Event, unknown: Set[str]) -> None:
        """`book` is as it stood just before the event. The `unknown` books begin later in the journal."""
        match event:
            case OrderChanged():
                self._touch(book, event.order.account)
            case Quoted():
                self._touch(book, event.account)
            case events.PledgeMoved():
                self._touch(book, event.account)
                self._check_move(book, event, unknown)
            case events.Pledged():
                self._check_pledge(book, event, unknown)
            case events.TransferJudged():
                self._check_transfer(book, event)
            case _ if isinstance(event, events.HoldingsEvent):  # These may rightly leave an account short.
                self.end_entry(book)
                self._exposures.pop(book.name, None)
                opens = isinstance(event, events.MarginOpened)
                require(not opens or not (book.holdings.is_open or book.holds), "positions are counted twice")

    def end_entry(self, book: Book) -> None:
        for account, before in self._before.items():
            after = self._lacking(book, account)
            # Cover against a loss without limit may be bought at any premium.
            covered = after.growth <= before.growth and (before.growth or after.amount <= before.amount)
            require(covered, f"{account} takes more risk in {book.name} than its collateral there covers")
        self._before = {}

    def _touch(self, book: Book, account: str) -> None:
        if book.holdings.is_open and account not in self._before:
            self._before[account] = self._lacking(book, account)

    def _lacking(self, book: Book, account: str) -> Requirement:
        holdings, exposures = book.holdings, self._exposures[book.name]
        if account not in exposures:
            exposures[account] = Exposure(holdings.caps)
        amount, growth = exposures[account].of(
            holdings.positions(account), open_orders(book.accounts[account].open)
        )
        with exactly():
            return Requirement(
                max(amount - holdings.cash.get(account, ZERO) - holdings.drawn(account), ZERO), growth
            )

    def _check_move(self, book: Book, event: events.PledgeMoved, unknown: Set[str]) -> None:
        old, name = book.holdings.pledge(event.account), event.account
        require(event.received >= old.received and event.returned >= old.returned, f"a total of {name} falls")
        if COLLATERAL not in unknown:
            granted = self._book(COLLATERAL).custody.pledge(name, book.name).granted
            require(
                event.received <= granted, f"{book.name} receives collateral of {name} that was never granted"
            )

    def _check_pledge(self, book: Book, event: events.Pledged, unknown: Set[str]) -> None:
        custody, name = book.custody, event.account
        old = custody.pledge(name, event.book)
        require(event.granted >= old.granted and event.recovered >= old.recovered, f"a total of {name} falls")
        if event.book not in unknown:
            returned = self._book(event.book).holdings.pledge(name).returned
            require(
                event.recovered <= returned, f"collateral of {name} is recovered that {event.book} still has"
            )
        with exactly():
            more = event.granted - old.granted - (event.recovered - old.recovered)
        require(more <= custody.unpledged(name), f"collateral of {name} is pledged twice")

    def _check_transfer(self, book: Book, event: events.TransferJudged) -> None:
        custody, name = book.custody, event.account
        require(event.reference not in custody.transfers, "a deposit or withdrawal is recorded twice")
        if event.amount < 0 and event.refusal is None:
            is_free = event.amount.copy_abs() <= custody.unpledged(name) and name not in custody.short
            require(is_free, f"{name} withdraws collateral that is pledged")

    def _book(self, name: str) -> Book:
        return self._books.get(name) or Book(name)
