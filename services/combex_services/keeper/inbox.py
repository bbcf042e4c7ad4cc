"""What waits for one book's keeper. It is bounded, and pushes back when full."""

import asyncio
from collections import deque
from contextlib import suppress

from nats.aio.subscription import Subscription

from combex.book.answers import Rejection, Resend
from combex.book.auction.verification import Unverified, Verified
from combex.book.commands import Request, SetQuotes, SubmitOrders
from combex.book.margin_messages import ToCustodian, ToMarginDesk
from combex.book.messages import Message
from combex.market.rejection import Code, Rejected
from combex.transport.mailbox import Mailbox
from combex_services.keeper.outbox import send_answers
from combex_services.keeper.reserve import Reserve
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import KeeperInput, MessageBus, Requests
from combex_services.runtime.storage.store import OUTAGES

MAX_WAITING = 20_000  # Past this, "busy" now is better than a time-out later.
MAX_UNIT_OF_WORK = 2_000  # Bounds a journal entry, and the wait of the requests behind it.
"""Both count orders, so a batch weighs as much as its items."""

Inbound = Request | Message | ToCustodian | ToMarginDesk | Verified | Unverified


class Inbox:
    def __init__(self, bus: MessageBus, book: str, reserve: Reserve | None = None) -> None:
        self.closed = False
        self.waiting = 0
        self._bus = bus
        self._book = book
        self._reserve = reserve or Reserve()
        self._subscription: Subscription | None = None
        self._messages: deque[Inbound] = deque()
        self._taken: list[Inbound] = []
        self._overflow: Mailbox[tuple[Request, Code]] = Mailbox()
        self._wakeup: Mailbox[None] = Mailbox()
        self._refusing: asyncio.Task[None] | None = None

    async def open(self) -> None:
        if not self.closed and self._subscription is None:
            self._subscription = await self._bus.listen(names.keeper(self._book), KeeperInput, self._receive)
        if self.closed:
            await self._stop_listening()

    async def close(self) -> None:
        self.closed = True
        self._wakeup.wake()
        await self._stop_listening()

    async def take(self, seconds: float) -> list[Inbound]:
        """The messages for one unit of work, or none once the time has passed."""
        if not self._messages:
            await self._wakeup.take(seconds)
        weight = 0
        while self._messages and weight < MAX_UNIT_OF_WORK:
            self._taken.append(self._messages.popleft())
            weight += _weight(self._taken[-1])
        self.waiting -= weight
        return self._taken

    def put(self, verdict: Verified | Unverified) -> None:
        """There is always room, since each stands for a proposal that had its place here."""
        self._messages.append(verdict)
        self.waiting += 1
        self._wakeup.wake()

    def done(self) -> None:
        self._taken = []

    async def refuse(self, code: Code, reason: str, seconds: float = 0) -> None:
        """Refuse what was taken, what waits and what comes for a while. Then hear no more until `open`."""
        loop = asyncio.get_running_loop()
        until = loop.time() + seconds
        while not self.closed and (left := until - loop.time()) > 0:
            await self.open()
            await self._reject_all(code, reason)
            await self.take(left)
        await self._stop_listening()
        await self._reject_all(code, reason)

    async def _stop_listening(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription is not None:
            with suppress(*OUTAGES):
                await subscription.unsubscribe()

    async def _reject_all(self, code: Code, reason: str) -> None:
        requests = [message for message in (*self._taken, *self._messages) if isinstance(message, Request)]
        self._taken, self._messages, self.waiting = [], deque(), 0
        await self._reject(requests, code, reason)

    def _receive(self, received: KeeperInput) -> None:
        for message in received.requests if isinstance(received, Requests) else [received]:
            if isinstance(message, Request) and self._reserve.refuses(message.command):
                self._overflow.put((message, Code.STORAGE_FULL))
            # Services' messages get more room: they end auctions and release holds, and are few.
            elif self.waiting < (MAX_WAITING if isinstance(message, Request) else 2 * MAX_WAITING):
                self._messages.append(message)
                self.waiting += _weight(message)
            elif isinstance(message, Request):
                self._overflow.put((message, Code.BUSY))
        self._wakeup.wake()
        if self._overflow and (self._refusing is None or self._refusing.done()):
            self._refusing = asyncio.create_task(self._reject_overflow())

    async def _reject_overflow(self) -> None:
        while requests := self._overflow.take_now():
            for code, reason in (
                (Code.BUSY, f"{self._book} has too many requests waiting"),
                (Code.STORAGE_FULL, "the exchange's storage is full, and it takes only cancels"),
            ):
                await self._reject([request for request, why in requests if why is code], code, reason)

    async def _reject(self, requests: list[Request], code: Code, reason: str) -> None:
        rejection = Rejection.of(Rejected(code, None, f"{reason}; send the request again later"))
        # A gateway that numbers its requests can ask the next keeper itself, and so keep them in order.
        numbered = Resend() if code is Code.UNAVAILABLE else rejection
        await send_answers(self._bus, [(r, rejection if r.previous is None else numbered) for r in requests])


def _weight(message: Inbound) -> int:
    if isinstance(message, Request) and isinstance(message.command, SubmitOrders):
        return max(1, len(message.command.items))
    if isinstance(message, Request) and isinstance(message.command, SetQuotes):
        return max(1, len(message.command.quotes))
    return 1
