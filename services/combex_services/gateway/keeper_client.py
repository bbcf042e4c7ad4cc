"""The gateway's client of the keepers: packs what waits for each book, and pairs answers with requests."""

import asyncio
import itertools
import time
from dataclasses import dataclass
from functools import partial

import structlog

from combex.book.answers import Accepted, Answer, BatchResults, Rejection, Resend
from combex.book.commands import Command, Request, SubmitOrders
from combex.market.rejection import Code, Rejected
from combex.protocol.endpoints import token
from combex.transport.mailbox import Mailbox
from combex.transport.retry import Backoff
from combex_services.gateway.turns import in_turn, waiting_since
from combex_services.runtime import metrics, names
from combex_services.runtime.messaging.bus import Answers, Requests
from combex_services.runtime.service import Runtime

ANSWER_SECONDS = 5.0  # Less than a client waits, so that it hears why no answer came.
_RETRY_SECONDS = 0.02  # A new book opens in about this time.
_SWEEP_SECONDS = 0.25  # Small beside ANSWER_SECONDS, and a sweep reads all that waits.
_MAX_PACK = 500  # Bounds the time for which encoding holds up the event loop.
_NOTHING_CHANGED = (Code.BUSY, Code.STORAGE_FULL)

log = structlog.get_logger()


@dataclass(slots=True)
class _Waiting:
    book: str
    command: Command
    answer: asyncio.Future[Answer]
    gives_up_at: float
    ticket: int = 0
    previous: int = 0
    """The last ticket before it that still waits for the same book."""
    copies: int = 0


class KeeperClient:
    """Each request names the one before it and keeps its ticket, so a book takes them once and in order."""

    def __init__(self, runtime: Runtime) -> None:
        self._bus = runtime.bus
        runtime.after_reconnect.append(self._resend_all)
        self._address = runtime.connection.new_inbox()
        self._sender = f"{self._address}.answers"
        self._loop = asyncio.get_running_loop()
        self._tickets = itertools.count(1)
        self._waiting: dict[int, _Waiting] = {}
        self._by_book: dict[str, dict[int, _Waiting]] = {}
        self._unsent: Mailbox[_Waiting] = Mailbox()
        self._unkept: dict[str, float] = {}
        """Books whose requests may not have reached a keeper, and when to send those again."""
        self._backoffs: dict[str, Backoff] = {}
        self._to_open: list[str] = []

    async def open(self) -> None:
        await self._bus.listen(f"{self._address}.*", Answers, self._receive, self._found_no_keeper)
        await self._bus.listen(names.TAKEOVERS, str, self._resend_soon)

    def ask(self, book: str, command: Command, seconds: float = ANSWER_SECONDS) -> asyncio.Future[Answer]:
        """An account's requests take effect in the order in which they came. A book's first creates it."""
        waiting = _Waiting(book, command, self._loop.create_future(), waiting_since() + seconds)
        in_turn(self._loop, partial(self._queue, waiting))
        return waiting.answer

    async def run(self) -> None:
        swept_at = 0.0
        while True:
            pause = _RETRY_SECONDS if self._unkept else _SWEEP_SECONDS if self._waiting else None
            unsent = await self._unsent.take(pause, _MAX_PACK)
            await self._send([w for w in unsent if w.book not in self._unkept and not w.copies])
            while self._to_open:
                await self._bus.send(names.OPEN_BOOK, self._to_open.pop())
            now = time.monotonic()
            if due := [book for book, moment in self._unkept.items() if moment <= now]:
                await self._resend(due)
            if now - swept_at >= _SWEEP_SECONDS:
                swept_at = now
                self._give_up_on_the_late(now)

    def _queue(self, waiting: _Waiting) -> None:
        earlier = self._by_book.setdefault(waiting.book, {})
        waiting.ticket, waiting.previous = next(self._tickets), next(reversed(earlier), 0)
        self._waiting[waiting.ticket] = earlier[waiting.ticket] = waiting
        if waiting.book not in self._unkept:
            self._unsent.put(waiting)

    async def _send(self, unsent: list[_Waiting]) -> None:
        """Not what is overdue, as after a freeze: its client has sent it again, and gone on."""
        packs: dict[str, list[Request]] = {}
        now = time.monotonic()
        for waiting in unsent:
            if now < waiting.gives_up_at:
                waiting.copies += 1
                request = Request(self._sender, waiting.ticket, waiting.command, waiting.previous)
                packs.setdefault(waiting.book, []).append(request)
        for book, requests in packs.items():
            await self._bus.send(
                names.keeper(book), Requests(requests), reply=f"{self._address}.{token(book)}"
            )

    async def _resend(self, books: list[str]) -> None:
        again: list[_Waiting] = []
        for book in books:
            del self._unkept[book]
            previous = 0
            for waiting in self._by_book.get(book, {}).values():
                waiting.previous, previous = previous, waiting.ticket
                again.append(waiting)
        await self._send(again)

    def _resend_soon(self, book: str) -> None:
        self._unkept[book] = 0
        self._unsent.wake()

    async def _resend_all(self) -> None:
        for book in self._by_book:
            self._resend_soon(book)

    def _receive(self, answers: Answers) -> None:
        """Logs a line for each account, since a line for each order would cost as much as the order."""
        accepted: dict[str, dict[str, str]] = {}
        for ticket, answer in answers.by_ticket:
            if isinstance(answer, Resend):
                if waiting := self._waiting.get(ticket):
                    self._resend_later(waiting.book)
                continue
            command = self._resolve(ticket, answer)
            if isinstance(command, SubmitOrders) and isinstance(answer, BatchResults):
                for result in answer.results:
                    if isinstance(result, Accepted):
                        accepted.setdefault(command.account, {})[result.client_order_id] = result.order_id
        for account, order_ids in accepted.items():
            metrics.ORDERS.inc(len(order_ids))
            log.info("accepted", account=account, order_ids=order_ids)

    def _found_no_keeper(self, subject: str) -> None:
        """Ask the keepers to open the book, and then send all that waits for it again, in order."""
        book = names.book_in(subject)
        if book not in self._unkept:
            self._to_open.append(book)
            self._resend_later(book)

    def _resend_later(self, book: str) -> None:
        if book not in self._unkept:
            backoff = self._backoffs.setdefault(book, Backoff(_RETRY_SECONDS / 2, _SWEEP_SECONDS))
            self._unkept[book] = time.monotonic() + backoff.next_seconds()
            self._unsent.wake()

    def _give_up_on_the_late(self, now: float) -> None:
        for ticket, waiting in list(self._waiting.items()):
            if waiting.gives_up_at <= now:
                reason = f"{waiting.book} did not answer, so the outcome is unknown; send the request again"
                self._resolve(ticket, Rejection.of(Rejected(Code.UNAVAILABLE, None, reason)))

    def _resolve(self, ticket: int, answer: Answer) -> Command | None:
        """Returns the command that this answers, unless it has been answered or given up."""
        waiting = self._waiting.pop(ticket, None)
        if waiting is None:
            return None
        self._backoffs.pop(waiting.book, None)
        del self._by_book[waiting.book][ticket]
        if not self._by_book[waiting.book]:
            del self._by_book[waiting.book]
        if waiting.copies > 1 and isinstance(answer, Rejection) and answer.code in _NOTHING_CHANGED:
            # That says that nothing changed, which another copy may make untrue.
            answer = Rejection.of(Rejected(Code.UNAVAILABLE, None, answer.reason))
        if not waiting.answer.done():
            waiting.answer.set_result(answer)
        return waiting.command
