"""Requests that wait for a hold's decision or for collateral, with their account's later ones behind them."""

from collections import deque
from collections.abc import Callable, Container

from combex.book.answers import Rejection
from combex.book.commands import Describe, ReplaceOrder, Request, SubmitOrders, account_of
from combex.book.margin.desk import AwaitsCollateral
from combex.book.orders.sequencer import give_receipt
from combex.book.unit_of_work import UnitOfWork
from combex.market.rejection import Code, Rejected

WAIT_SECONDS = 2.0
"""Longer than any hold whose keeper and clearer are alive, and well inside a gateway's 5 s."""
_MOST_WAITING = 1000  # For one account: seconds of requotes. It only bounds memory.


class WaitingRequests:
    """`execute` answers a request, or raises `Rejected`. One that is to wait must be safe to execute again.

    `finish` hears of each request that is dealt with.
    """

    def __init__(
        self, execute: Callable[[UnitOfWork, Request], None], finish: Callable[[Request], None]
    ) -> None:
        self._execute, self._finish = execute, finish
        self._queues: dict[str, deque[tuple[Request, float]]] = {}
        self._holds: set[int] = set()
        """Those that requests may be waiting for."""

    def take(self, work: UnitOfWork, request: Request) -> None:
        account = account_of(request.command)
        if (queue := self._queues.get(account)) is None:
            if not self._try(work, request, may_wait=bool(account)):
                self._queues[account] = deque([(request, work.now + WAIT_SECONDS)])
                self._holds.update(work.book.holds)
        elif len(queue) < _MOST_WAITING:
            queue.append((request, work.now + WAIT_SECONDS))
        else:
            error = Rejected(Code.BUSY, None, f"{_MOST_WAITING} of your requests are waiting")
            work.answer(request, Rejection.of(error))

    def resume(self, work: UnitOfWork, funded: Container[str] = ()) -> bool:
        """Whether any request was dealt with. The accounts in `funded` have news of their collateral."""
        resumed, released = False, not self._holds <= work.book.holds.keys()
        for account, queue in list(self._queues.items()):
            may_pass = released or account in funded or queue[0][1] <= work.now
            while may_pass and queue and self._try(work, queue[0][0], may_wait=queue[0][1] > work.now):
                queue.popleft()
                resumed = True
            if queue:
                work.wake_by(queue[0][1])
            else:
                del self._queues[account]
        self._holds = set(work.book.holds)
        return resumed

    def _try(self, work: UnitOfWork, request: Request, *, may_wait: bool) -> bool:
        """Whether the request is dealt with."""
        command, held = request.command, work.book.held
        if may_wait and held and isinstance(command, SubmitOrders):
            replaced = (item.order_id for item in command.items if isinstance(item, ReplaceOrder))
            if any(work.book.orders[name].account == command.account for name in replaced if name in held):
                return False
        try:
            self._execute(work, request)
        except Rejected as error:
            if may_wait and (error.code is Code.ORDER_HELD or isinstance(error, AwaitsCollateral)):
                return False
            work.answer(request, Rejection.of(error))
        if not isinstance(command, Describe):
            work.confirm_ownership()  # Not before: to wait promises nothing, and so needs no write.
        give_receipt(work, request)
        self._finish(request)
        return True
