"""Takes each gateway's requests once and in the order sent, however they were lost, repeated or delayed."""

from combex.book.answers import Answer, BatchResults, Rejection, Resend
from combex.book.commands import (
    CallAuction,
    CancelOrder,
    Delist,
    Describe,
    DescribeCollateral,
    ListOrders,
    MassCancel,
    Protect,
    Request,
    ResetProtection,
    SetHalted,
    SetQuotes,
    SubmitOrders,
    Transfer,
    account_of,
)
from combex.book.orders.cancels import would_cancel
from combex.book.orders.entry import first_answer
from combex.book.orders.repeats import first_outcome
from combex.book.state.receipts import Receipts
from combex.book.unit_of_work import UnitOfWork
from combex.market.rejection import Code, Rejected

_LOST = Rejection.of(
    Rejected(Code.UNAVAILABLE, None, "the answer was lost, so the outcome is unknown; send the request again")
)


class Sequencer:
    def __init__(self) -> None:
        self._last: dict[str, int] = {}
        """By gateway, the last ticket that came in its turn."""
        self._unanswered: set[tuple[str, int]] = set()

    def admits(self, work: UnitOfWork, request: Request) -> bool:
        """Whether to carry a request out now. If not, it needs nothing more."""
        if request.previous is None:
            return True
        sender, ticket = request.sender, request.ticket
        if (sender, ticket) in self._unanswered:
            return False
        last = self._last.get(sender, 0)
        if ticket > last:
            if request.previous > last:
                work.answer(request, Resend())
                return False
            self._last[sender] = ticket
        is_copy = ticket <= max(last, _last_receipt(work, request))
        if is_copy and (answer := _answer_to_copy(work, request)):
            work.answer(request, answer)
            return False
        self._unanswered.add((sender, ticket))
        return True

    def note_answers(self, work: UnitOfWork) -> None:
        for request, answer in work.answers:
            if not isinstance(answer, Resend):
                self._unanswered.discard((request.sender, request.ticket))


def give_receipt(work: UnitOfWork, request: Request) -> None:
    """Only once it is carried out: one that still waits when its keeper dies is new to the next."""
    if request.previous is not None and request.ticket > _last_receipt(work, request):
        work.acknowledge(Receipts({request.sender: {account_of(request.command): request.ticket}}))


def _last_receipt(work: UnitOfWork, request: Request) -> int:
    return work.book.receipts.tickets.get(request.sender, {}).get(account_of(request.command), 0)


def _answer_to_copy(work: UnitOfWork, request: Request) -> Answer | None:
    """The request's turn has passed. None if to carry it out again can undo nothing that came after it."""
    match command := request.command:
        case SubmitOrders():
            account = work.book.accounts[command.account]
            return BatchResults([first_answer(account, item) or _LOST for item in command.items])
        case SetQuotes():
            stamp = work.book.accounts[command.account].stamps.get((command.underlying, command.expiry))
            return _LOST if stamp is None or stamp.sequence < command.sequence else None
        case Protect() | ResetProtection():
            protection = work.book.protections.by_account.get(command.account)
            return _LOST if protection is None or protection.setting.sequence < command.sequence else None
        case CancelOrder():
            return _LOST if would_cancel(work.book, command) else None
        case MassCancel() | SetHalted():
            return _LOST if first_outcome(work, request, command) is None else None
        case ListOrders() | Describe() | CallAuction() | Delist() | Transfer() | DescribeCollateral():
            return None
    return _LOST
