"""Keeping a book's positions in step with the ledger: where they start, and when they settle."""

from datetime import date

from combex.book.margin_messages import FinalPrices, LedgerQuery, OpeningHoldings
from combex.book.names import BASKETS, LEDGER
from combex.book.state.margin_events import CapsSet, MarginOpened, PositionsSettled
from combex.book.timer import Repeat
from combex.book.unit_of_work import UnitOfWork

_OPENING_SECONDS = 0.5  # Orders wait meanwhile.
_PRICES_SECONDS = 5.0  # The ledger sends prices as it records them, so this only makes up for a lost message.


class Bookkeeping:
    def __init__(self, work: UnitOfWork) -> None:
        """Call it just after the takeover is recorded."""
        self._opening, self._prices = Repeat(_OPENING_SECONDS), Repeat(_PRICES_SECONDS)
        book, caps = work.book, work.rules.margin.price_caps
        if book.sequence == 1:
            work.record(MarginOpened({}))
        own = {ticker: cap for ticker, cap in caps.items() if book.name in (ticker, BASKETS)}
        if own != book.holdings.caps:
            work.record(CapsSet(own))
        closed = _closed_expiries(work)  # Their prices may have come while the book had no keeper.
        if closed or not book.holdings.is_open:
            work.send(LEDGER, LedgerQuery(book.name, book.sequence, closed))

    def ask(self, work: UnitOfWork) -> None:
        book, closed = work.book, _closed_expiries(work)
        if self._opening.is_due(work, needed=not book.holdings.is_open):
            work.send(LEDGER, LedgerQuery(book.name, book.sequence))
        if self._prices.is_due(work, needed=bool(closed)):
            work.send(LEDGER, LedgerQuery(book.name, book.sequence, closed))

    def take(self, work: UnitOfWork, message: OpeningHoldings | FinalPrices) -> bool:
        """Whether it changed any position."""
        book, holdings = work.book, work.book.holdings
        if isinstance(message, OpeningHoldings):
            # The ledger may have any trade since the query, even one that a hold here still waits to hear of.
            if holdings.is_open or book.holds or book.traded_at > message.sequence:
                return False
            work.record(MarginOpened(message.holdings))
            return True
        settled = holdings.settled_by(message.expiry, message.prices)
        if not settled or message.expiry in book.markets:  # An order that is still held may yet fill.
            return False
        used = {ticker for _, contract, _ in settled for ticker in contract.underlyings}
        work.record(PositionsSettled(message.expiry, {name: message.prices[name] for name in sorted(used)}))
        return True


def _closed_expiries(work: UnitOfWork) -> tuple[date, ...]:
    """Those that still have positions."""
    return tuple(sorted(e for e in work.book.holdings.expiries if work.has_come(work.rules.closes_at(e))))
