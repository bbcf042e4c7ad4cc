"""A book's side of its dealings with the custodian: drawing collateral, and handing it back."""

import itertools
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from combex.book.commands import Request
from combex.book.margin.curve import Requirement
from combex.book.margin.custodian import REPEAT_SECONDS
from combex.book.margin_messages import Draw, DrawAnswered, Recall, Recalled, Roster, RosterNoted, Serial
from combex.book.names import COLLATERAL
from combex.book.timer import Repeat
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import exactly


@dataclass
class _Drawing:
    request: Request
    serial: Serial
    wanted: Decimal
    repeat: Repeat = field(default_factory=lambda: Repeat(REPEAT_SECONDS))
    answer: DrawAnswered | None = None


class Pledges:
    def __init__(self, work: UnitOfWork) -> None:
        self.cleared: set[str] = set()
        """Accounts that may use what is drawn without asking: none of their other books lacks anything."""
        self._holdings = work.book.holdings
        self._serials = zip(itertools.repeat(work.book.sequence), itertools.count())
        self._drawings: dict[str, _Drawing] = {}
        self._recalled: dict[str, Serial] = {}
        self._roster: Roster | None = None
        self._roster_repeat = Repeat(REPEAT_SECONDS)

    def answer_for(self, account: str, request: Request) -> tuple[Decimal, DrawAnswered] | None:
        """What was wanted for this very request, and the answer. Any older one may predate a deposit."""
        drawing = self._drawings.get(account)
        if drawing is None or drawing.request is not request or drawing.answer is None:
            return None
        return drawing.wanted, drawing.answer

    def draw(self, work: UnitOfWork, account: str, request: Request, wanted: Decimal) -> None:
        drawing = self._drawings.get(account)
        if drawing is None or drawing.request is not request or drawing.answer is not None:
            self._drawings[account] = _Drawing(request, next(self._serials), wanted)
            self._send(work, account)

    def end_drawing(self, account: str) -> None:
        self._drawings.pop(account, None)

    def hear(self, work: UnitOfWork, answer: DrawAnswered) -> bool:
        """Whether an order can now be judged. An answer that a recall has overtaken says nothing of today."""
        account = answer.account
        self._receive(work, account, answer.granted)
        drawing, pledge = self._drawings.get(account), self._holdings.pledge(account)
        if (
            drawing is None
            or drawing.serial != answer.draw
            or answer.serial < self._recalled.get(account, answer.serial)
            or (answer.granted, answer.recovered) != (pledge.received, pledge.returned)
        ):
            return False
        drawing.answer = answer
        if answer.lacking_elsewhere == 0:
            self.cleared.add(account)
        return True

    def give_back(self, work: UnitOfWork, recall: Recall, needed: Requirement) -> None:
        """`needed` is net of the account's cash in this book."""
        account = recall.account
        self.cleared.discard(account)
        if (drawing := self._drawings.get(account)) and drawing.answer:
            self.end_drawing(account)
        self._recalled[account] = max(recall.serial, self._recalled.get(account, recall.serial))
        self._receive(work, account, recall.granted)
        pledge = self._holdings.pledge(account)
        with exactly():
            if (spare := self._holdings.drawn(account) - needed.amount) > 0:
                work.record(pledge := replace(pledge, returned=pledge.returned + spare))
        work.confirm_ownership()
        unlimited = bool(needed.growth)
        work.send(
            COLLATERAL,
            Recalled(work.book.name, account, recall.serial, pledge.returned, needed.amount, unlimited),
        )

    def announce(self, work: UnitOfWork, accounts: dict[str, bool]) -> None:
        self._roster = Roster(work.book.name, next(self._serials), accounts)
        work.send(COLLATERAL, self._roster)

    def note(self, noted: RosterNoted) -> None:
        if self._roster is not None and self._roster.serial == noted.roster:
            self._roster = None

    def remind(self, work: UnitOfWork) -> None:
        if self._roster_repeat.is_due(work, needed=self._roster is not None) and self._roster:
            work.send(COLLATERAL, self._roster)
        for account, drawing in self._drawings.items():
            if drawing.repeat.is_due(work, needed=drawing.answer is None):
                self._send(work, account)

    def _send(self, work: UnitOfWork, account: str) -> None:
        drawing, returned = self._drawings[account], self._holdings.pledge(account).returned
        work.send(COLLATERAL, Draw(work.book.name, account, drawing.serial, returned, drawing.wanted))

    def _receive(self, work: UnitOfWork, account: str, granted: Decimal) -> None:
        if granted > (pledge := self._holdings.pledge(account)).received:
            work.record(replace(pledge, received=granted))
