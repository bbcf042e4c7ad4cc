"""The gateway's client of the keepers: packs what waits for each book, and pairs answers with requests."""

import asyncio
import itertools
import time
from dataclasses import dataclass

import structlog
from msgspec.structs import replace

from combex.book.answers import Accepted, Answer, BatchResults, Rejection
from combex.book.commands import Command, Request, SubmitOrders
from combex.market.rejection import Code, Rejected
from combex.protocol.endpoints import token
from combex.transport.mailbox import Mailbox
from combex.transport.retry import Backoff
from combex_services.runtime import metrics, names
from combex_services.runtime.messaging.bus import Answers, Requests
from combex_services.runtime.service import Runtime

ANSWER_SECONDS = 5.0  # Less than a client waits, so that it hears why no answer came.
_RETRY_SECONDS = 0.02  # A new book opens in about this time.
_SWEEP_SECONDS = 0.25  # Small beside ANSWER_SECONDS, and a sweep reads all that waits.
_MAX_PACK = 500  # Bounds the time for which encoding holds up the event loop.

log = structlog.get_logger()


@dataclass(slots=True)
class _Waiting:
    book: str
    request: Request
    answer: asyncio.Future[Answer]
    gives_up_at: float
    sent: bool = False


class KeeperClient:
    def __init__(self, runtime: Runtime) -> None:
        self._bus = runtime.bus
        runtime.after_reconnect.append(self._resend_all)
        self._address = runtime.connection.new_inbox()
        self._sender = f"{self._address}.answers"
        self._loop = asyncio.get_running_loop()
        self._tickets = itertools.count(1)
        self._waiting: dict[int, _Waiting] = {}
        self._unsent: Mailbox[_Waiting] = Mailbox()
        self._unkept: dict[str, float] = {}
        """Books whose requests may not have reached a keeper, and when to send those again."""
        self._backoffs: dict[str, Backoff] = {}
        self._to_open: list[str] = []

    async def open(self) -> None:
        await self._bus.listen(f"{self._address}.*", Answers, self._receive, self._found_no_keeper)
        await self._bus.listen(names.TAKEOVERS, str, self._resend_soon)

    def ask(self, book: str, command: Command, seconds: float = ANSWER_SECONDS) -> asyncio.Future[Answer]:
        """Requests reach a book in the order in which they are asked. A book is created by its first."""
        request = Request(self._sender, next(self._tickets), command)
        waiting = _Waiting(book, request, self._loop.create_future(), time.monotonic() + seconds)
        self._waiting[request.ticket] = waiting
        if book not in self._unkept:
            self._unsent.put(waiting)
        return waiting.answer

    async def run(self) -> None:
        swept_at = 0.0
        while True:
            pause = _RETRY_SECONDS if self._unkept else _SWEEP_SECONDS if self._waiting else None
            unsent = await self._unsent.take(pause, _MAX_PACK)
            await self._send([w for w in unsent if w.book not in self._unkept and not w.sent])
            while self._to_open:
                await self._bus.send(names.OPEN_BOOK, self._to_open.pop())
            now = time.monotonic()
            if due := {book for book, moment in self._unkept.items() if moment <= now}:
                await self._resend(due)
            if now - swept_at >= _SWEEP_SECONDS:
                swept_at = now
                self._give_up_on_the_late(now)

    async def _send(self, unsent: list[_Waiting]) -> None:
        packs: dict[str, list[Request]] = {}
        for waiting in unsent:
            waiting.sent = True
            packs.setdefault(waiting.book, []).append(waiting.request)
        for book, requests in packs.items():
            await self._bus.send(
                names.keeper(book), Requests(requests), reply=f"{self._address}.{token(book)}"
            )

    async def _resend(self, books: set[str]) -> None:
        """Under new tickets, so that the answer passed on is to the last try, and none can undo it."""
        for book in books:
            del self._unkept[book]
        again = [waiting for waiting in self._waiting.values() if waiting.book in books]
        for waiting in again:
            del self._waiting[waiting.request.ticket]
            waiting.request = replace(waiting.request, ticket=next(self._tickets))
            self._waiting[waiting.request.ticket] = waiting
        await self._send(again)

    def _resend_soon(self, book: str) -> None:
        self._unkept[book] = 0
        self._unsent.wake()

    async def _resend_all(self) -> None:
        for waiting in self._waiting.values():
            self._resend_soon(waiting.book)

    def _receive(self, answers: Answers) -> None:
        """Logs a line for each account, since a line for each order would cost as much as the order."""
        accepted: dict[str, dict[str, str]] = {}
        for ticket, answer in answers.by_ticket:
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
            backoff = self._backoffs.setdefault(book, Backoff(_RETRY_SECONDS / 2, _SWEEP_SECONDS))
            self._unkept[book] = time.monotonic() + backoff.next_seconds()
            self._to_open.append(book)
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
        if not waiting.answer.done():
            waiting.answer.set_result(answer)
        return waiting.request.command
