"""What the custodian knows: each account's deposits, and how much of them is pledged to which book."""

from collections.abc import Mapping
from decimal import Decimal

from combex.book.state.margin_events import (
    BookEnrolled,
    CustodyEvent,
    EnrolmentLapsed,
    Pledged,
    TransferJudged,
)
from combex.market.amounts import ZERO, exactly


class Custody:
    def __init__(self) -> None:
        self.transfers: dict[str, TransferJudged] = {}
        """By reference, for good."""
        self.deposits: dict[str, Decimal] = {}
        """Less withdrawals."""
        self.enrolled: set[str] = set()
        self.short: set[str] = set()
        self._pledges: dict[str, dict[str, Pledged]] = {}

    def apply(self, event: CustodyEvent) -> None:
        match event:
            case TransferJudged():
                self.transfers[event.reference] = event
                if event.refusal is None:
                    with exactly():
                        self.deposits[event.account] = self.deposits.get(event.account, ZERO) + event.amount
            case Pledged():
                pledges = self._pledges.setdefault(event.account, {})
                pledges[event.book] = event
                if event.short:
                    self.short.add(event.account)
                elif event.account in self.short and not any(each.short for each in pledges.values()):
                    self.short.remove(event.account)
            case BookEnrolled():
                self.enrolled.add(event.book)
            case EnrolmentLapsed():
                self.enrolled.clear()

    def pledges(self, account: str) -> Mapping[str, Pledged]:
        return self._pledges.get(account, {})

    def pledge(self, account: str, book: str) -> Pledged:
        return self.pledges(account).get(book) or Pledged(account, book, ZERO, ZERO)

    def unpledged(self, account: str) -> Decimal:
        """What is on its way to or from a book counts as that book's."""
        with exactly():
            pledged = sum((each.granted - each.recovered for each in self.pledges(account).values()), ZERO)
            return self.deposits.get(account, ZERO) - pledged

    def summary(self) -> list[CustodyEvent]:
        """The fewest events that lead to this state."""
        pledges = (each for books in self._pledges.values() for each in books.values())
        return [*self.transfers.values(), *pledges, *map(BookEnrolled, sorted(self.enrolled))]
