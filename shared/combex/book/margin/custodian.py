"""The keeper of every account's one balance, from which books draw.

It grants only what is unpledged in its own journal, so nothing is pledged twice. Before it says no, it
recalls what the account's books can spare, so that no is the answer of the account as a whole.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from msgspec.structs import replace

from combex.book.answers import Answer, CustodyView, Rejection, Transferred
from combex.book.commands import DescribeCollateral, Request, Transfer
from combex.book.margin_messages import (
    Draw,
    DrawAnswered,
    Recall,
    Recalled,
    Roster,
    RosterNoted,
    RosterWanted,
    Serial,
    ToCustodian,
)
from combex.book.names import COLLATERAL
from combex.book.state.margin_events import BookEnrolled, Pledged, TransferJudged
from combex.book.timer import Repeat
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO, exactly, plain, to_tick
from combex.market.rejection import Code, Rejected, quoted

REPEAT_SECONDS = 0.25  # Far above a round trip, and several fit in the 2 s for which an order waits.
_CLAIM_SECONDS = 4.0  # Less than a gateway waits, so that an operator hears why no answer came.
_REVIEW_SECONDS = 5.0  # One short account in this time, since a review makes each of its books write.
_ASK_SECONDS = 1.0  # Books send their rosters unasked, except after a lapse of the custodian alone.
_MOST_CLAIMS = 20_000  # For one account: a draw from every book there can be, twice over.
_BLOCK_PARTS = 32  # So a dozen books can each draw a block before a third of the balance is pledged.


@dataclass
class _Claim:
    """A call on an account's unpledged collateral. With neither part, it only reviews a shortfall."""

    ends: float
    draw: Draw | None = None
    withdrawal: tuple[Request, Transfer] | None = None


@dataclass
class _Round:
    """A recall from all of an account's books, for the first of its claims."""

    serial: Serial
    repeat: Repeat = field(default_factory=lambda: Repeat(REPEAT_SECONDS))
    answers: dict[str, Recalled] = field(default_factory=dict)


class Custodian:
    def __init__(self, work: UnitOfWork, books: Iterable[str]) -> None:
        self._custody = work.book.custody
        self._serials = zip(itertools.repeat(work.book.sequence), itertools.count())
        self._unheard = set(books) - self._custody.enrolled - {COLLATERAL}
        """Books that may have positions from before margin. No balance is known until each has spoken."""
        self._asking = Repeat(_ASK_SECONDS)
        self._claims: dict[str, deque[_Claim]] = {}
        self._rounds: dict[str, _Round] = {}
        self._reviews = Repeat(_REVIEW_SECONDS)
        self._reviewed = ""

    def transfer(self, work: UnitOfWork, request: Request, command: Transfer) -> None:
        if command.reference in self._custody.transfers or command.amount > 0:
            self._record_transfer(work, request, command)
            self._review(work, command.account)
        else:
            self._claim(work, command.account, _Claim(work.now + _CLAIM_SECONDS, None, (request, command)))

    def describe(self, command: DescribeCollateral) -> CustodyView:
        if self._unheard:
            raise self._still_waiting(self._unheard)
        custody, account = self._custody, command.account
        if account is None:
            return CustodyView(ZERO, [], sorted(custody.short))
        return CustodyView(custody.deposits.get(account, ZERO), sorted(custody.pledges(account)), [])

    def receive(self, work: UnitOfWork, message: ToCustodian) -> None:
        match message:
            case Roster():
                self._enrol(work, message)
            case Draw():
                self._recover(work, message.account, message.book, message.returned)
                waiting = (claim.draw for claim in self._claims.get(message.account, ()))
                if message not in waiting:
                    self._claim(work, message.account, _Claim(work.now + _CLAIM_SECONDS, message))
            case Recalled():
                self._recover(work, message.account, message.book, message.returned)
                if (recall := self._rounds.get(message.account)) and recall.serial == message.recall:
                    recall.answers.setdefault(message.book, message)

    def advance(self, work: UnitOfWork) -> None:
        if self._asking.is_due(work, needed=bool(self._unheard)):
            for book in sorted(self._unheard):
                work.send(book, RosterWanted())
        if self._reviews.is_due(work, needed=bool(short := self._custody.short)):
            self._reviewed = min(short, key=lambda account: (account <= self._reviewed, account))
            self._review(work, self._reviewed)
        for account, claims in list(self._claims.items()):
            while claims and self._deal_with(work, account, claims[0]):
                claims.popleft()
                self._rounds.pop(account, None)
            if not claims:
                del self._claims[account]

    def _claim(self, work: UnitOfWork, account: str, claim: _Claim) -> None:
        claims = self._claims.setdefault(account, deque())
        if len(claims) < _MOST_CLAIMS:
            claims.append(claim)
        elif claim.withdrawal:
            raise Rejected(Code.BUSY, None, f"too many requests wait for the collateral of {account}")

    def _review(self, work: UnitOfWork, account: str) -> None:
        if account in self._custody.short and len(self._claims.get(account, ())) <= 1:
            self._claim(work, account, _Claim(work.now + _CLAIM_SECONDS))

    def _enrol(self, work: UnitOfWork, roster: Roster) -> None:
        for account, short in roster.accounts.items():
            pledge = self._custody.pledge(account, roster.book)
            self._set(work, replace(pledge, short=pledge.short or short))
            if short:
                self._rounds.pop(account, None)  # Any answer to that recall may be from before the shortfall.
                self._review(work, account)
        if roster.book not in self._custody.enrolled:
            work.record(BookEnrolled(roster.book))
        self._unheard.discard(roster.book)
        work.confirm_ownership()
        work.send(roster.book, RosterNoted(roster.serial))

    def _deal_with(self, work: UnitOfWork, account: str, claim: _Claim) -> bool:
        """Whether the claim is over."""
        if work.has_come(claim.ends):
            if claim.withdrawal:
                silent = self._unheard or self._silent(account)
                work.answer(claim.withdrawal[0], Rejection.of(self._still_waiting(silent)))
            return True
        if self._unheard:
            return False
        if account not in self._rounds and claim.draw and self._can_meet(claim.draw):
            self._answer_draw(work, claim.draw, ZERO)
            return True
        if not self._has_recalled(work, account):
            return False
        lacking = self._cover_shortfalls(work, account, self._rounds[account].answers)
        if claim.draw:
            lacking.pop(claim.draw.book, None)
            self._answer_draw(work, claim.draw, _total(lacking))
        elif claim.withdrawal:
            self._withdraw(work, *claim.withdrawal, _total(lacking))
        return True

    def _can_meet(self, draw: Draw) -> bool:
        custody = self._custody
        return draw.account not in custody.short and self._missing(draw) <= custody.unpledged(draw.account)

    def _missing(self, draw: Draw) -> Decimal:
        pledge = self._custody.pledge(draw.account, draw.book)
        with exactly():
            return draw.wanted - (pledge.granted - pledge.recovered)

    def _silent(self, account: str) -> set[str]:
        recall = self._rounds.get(account)
        return self._custody.pledges(account).keys() - (recall.answers if recall else ())

    def _has_recalled(self, work: UnitOfWork, account: str) -> bool:
        if is_new := account not in self._rounds:
            self._rounds[account] = _Round(next(self._serials))
            work.note("collateral_recalled", account=account)
        recall, silent = self._rounds[account], self._silent(account)
        if recall.repeat.is_due(work, needed=bool(silent)) or is_new:
            for book in sorted(silent):
                work.send(book, Recall(account, recall.serial, self._custody.pledge(account, book).granted))
        return not silent

    def _cover_shortfalls(
        self, work: UnitOfWork, account: str, answers: Mapping[str, Recalled]
    ) -> dict[str, Decimal | None]:
        """Risk that an account has comes before any that it asks for. Gives what each book still lacks."""
        lacking: dict[str, Decimal | None] = {}
        was_short, unpledged = account in self._custody.short, self._custody.unpledged(account)
        for book, answer in sorted(answers.items()):
            pledge = self._custody.pledge(account, book)
            with exactly():
                missing = max(answer.needed - (pledge.granted - pledge.recovered), ZERO)
                more = min(missing, unpledged)
                unpledged -= more
                if answer.unlimited or missing > more:
                    lacking[book] = None if answer.unlimited else missing - more
                self._set(work, replace(pledge, granted=pledge.granted + more, short=book in lacking))
        if was_short and not lacking:
            work.note("shortfall_covered", account=account)
        return lacking

    def _answer_draw(self, work: UnitOfWork, draw: Draw, lacking_elsewhere: Decimal | None) -> None:
        """A book gets a block beyond what it asks for, so that the account's next orders need no message."""
        custody, account = self._custody, draw.account
        pledge, unpledged = custody.pledge(account, draw.book), custody.unpledged(account)
        with exactly():
            if lacking_elsewhere == 0 and (missing := self._missing(draw)) > 0:
                spare = max(unpledged - missing, ZERO)
                fair_share = spare // (len(custody.pledges(account)) + 1)
                block = min(max(draw.wanted, spare // _BLOCK_PARTS), fair_share)
                pledge = replace(pledge, granted=pledge.granted + min(missing, unpledged) + block)
        self._set(work, pledge)
        work.confirm_ownership()
        serial = next(self._serials)
        answer = DrawAnswered(
            account, draw.serial, serial, pledge.granted, pledge.recovered, lacking_elsewhere
        )
        work.send(draw.book, answer)

    def _withdraw(
        self, work: UnitOfWork, request: Request, command: Transfer, lacking: Decimal | None
    ) -> None:
        account, amount, refusal = command.account, command.amount.copy_abs(), None
        if lacking is None:
            refusal = f"{account} has a loss without limit, so nothing is free"
        elif amount > (free := self._custody.unpledged(account)):
            with exactly():
                shown, missing = to_tick(free, ROUND_FLOOR), to_tick(amount - free + lacking, ROUND_CEILING)
            refusal = f"{account} has {plain(shown)} free, and lacks {plain(missing)}"
        work.confirm_ownership()
        self._record_transfer(work, request, command, refusal)

    def _record_transfer(
        self, work: UnitOfWork, request: Request, command: Transfer, refusal: str | None = None
    ) -> None:
        """A refusal is journalled too, or a late copy could succeed after the operator was told no."""
        if command.reference not in self._custody.transfers:
            work.record(TransferJudged(command.reference, command.account, command.amount, refusal))
            work.note("transfer_judged", account=command.account, amount=command.amount, refusal=refusal)
        work.answer(request, _answer_to(command, self._custody.transfers[command.reference]))

    def _recover(self, work: UnitOfWork, account: str, book: str, returned: Decimal) -> None:
        if returned > (pledge := self._custody.pledge(account, book)).recovered:
            self._set(work, replace(pledge, recovered=returned))

    def _set(self, work: UnitOfWork, pledge: Pledged) -> None:
        if pledge != self._custody.pledges(pledge.account).get(pledge.book):
            work.record(pledge)

    @staticmethod
    def _still_waiting(books: set[str]) -> Rejected:
        which = f"the book {min(books)}" if books else "a book"
        return Rejected(
            Code.UNAVAILABLE, None, f"{which} has yet to say what it needs; send the request again"
        )


def _total(lacking: Mapping[str, Decimal | None]) -> Decimal | None:
    amounts = [amount for amount in lacking.values() if amount is not None]
    with exactly():
        return sum(amounts, ZERO) if len(amounts) == len(lacking) else None


def _answer_to(command: Transfer, first: TransferJudged) -> Answer:
    name = f"reference {quoted(command.reference)}"
    if (first.account, first.amount) != (command.account, command.amount):
        reason = f"{name} was used for another account or amount; choose a new one"
        return Rejection.of(Rejected(Code.DUPLICATE_ID, "reference", reason))
    if first.refusal is not None:
        reason = f"{first.refusal}; that answer is final for {name}"
        return Rejection.of(Rejected(Code.INSUFFICIENT_COLLATERAL, "amount", reason))
    return Transferred(first.reference, first.account, first.amount)
