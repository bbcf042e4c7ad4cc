"""Traders and an operator, who send each request until it is answered, and note what they were told.

They speak to the keepers as the first release's gateways do, with nothing to keep their requests in order.
"""

import asyncio
import itertools
from collections import defaultdict
from datetime import UTC, datetime
from decimal import Decimal

from combex.book.answers import Accepted, BatchResults, Rejection
from combex.book.commands import (
    CallAuction,
    CancelOrder,
    MassCancel,
    PlaceOrder,
    ReplaceOrder,
    Request,
    SetHalted,
    SubmitOrders,
)
from combex.book.names import BASKETS, book_of
from combex.book.state.order import TimeInForce
from combex.market.contract import Contract
from combex.market.order import Side
from combex.transport.mailbox import Mailbox
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import Answers, MessageBus, Requests
from tests.book.harness import EXPIRY, START
from tests.simulation.connection import Connection

MARKETS = [
    # A basket call against a call on each asset, with rivals for both.
    ["buy C(A + B, 150) 12", "sell C(A, 100) 4", "sell C(B, 50) 5", "buy C(A, 100) 6", "sell C(B, 50) 6"],
    # The exchange buys a basket put, and sells single options against it.
    ["sell P(A + B, 150) 20", "buy P(A, 40) 25", "sell C(B, 110) 1", "sell P(A, 40) 24", "buy C(B, 110) 2"],
    # Two baskets that want the same cover.
    [
        "buy C(A + B, 150) 12",
        "buy C(A - B, 100) 6",
        "sell C(A, 100) 4",
        "sell C(B, 50) 5",
        "sell C(A, 100) 5",
    ],
    # Baskets that can trade with each other, or across the books.
    [
        "buy C(A + B, 150) 12",
        "sell C(A + B, 140) 11",
        "sell C(A, 100) 4",
        "sell C(B, 50) 5",
        "buy C(B, 60) 7",
    ],
    # A long queue in one book, for cancels to spoil.
    ["buy C(A, 100) 12", *(f"sell C(A, 100) {price}" for price in (8, 9, 10, 10)), "buy C(A + B, 150) 1"],
    # Two spreads against a wider one, or a spread against its legs, one of which a basket wants.
    [
        "buy C(A, 100) - C(A, 120) 7",
        "sell C(A, 100) - C(A, 110) 4",
        "buy C(A, 120) - C(A, 110) -2",
        "sell C(A, 100) 9",
        "buy C(A, 120) 3",
    ],
    # A package with a leg in each book, and a rival for one of them.
    [
        "buy C(A + B, 150) - C(A, 100) - 2 C(B, 50) -1",
        "sell C(A + B, 150) 12",
        "buy C(A, 100) 5",
        "buy C(B, 50) 5",
        "sell C(A, 100) 5",
    ],
    # A package in one asset's book, which only a basket's auction can fill.
    ["buy C(A + B, 150) 12", "sell C(A, 100) - C(A, 120) 3", "sell C(A, 120) 2", "sell C(B, 50) 5"],
]
ACCOUNTS = {Side.BUY: ["alice", "bob"], Side.SELL: ["carol", "dave"]}
_RETRY_SECONDS = 0.6


class Caller:
    def __init__(self, server, name):
        self.heard = []
        """Every answer that came, after its command. Late and repeated answers are promises too."""
        self._bus = MessageBus(Connection(server), store=None)
        self._inbox = f"_INBOX.gateway.{name}"
        self._asked = []

    async def listen(self):
        await self._bus.listen(self._inbox, Answers, self._receive)

    async def ask(self, book, command):
        answers = Mailbox()
        self._asked.append((command, answers))
        request = Request(self._inbox, len(self._asked), command)
        while True:
            await self._bus.send(names.keeper(book), Requests([request]))
            for answer in await answers.take(_RETRY_SECONDS):
                if not (isinstance(answer, Rejection) and answer.retryable):
                    return answer
                await asyncio.sleep(_RETRY_SECONDS)
            await self._bus.send(names.OPEN_BOOK, book)

    def _receive(self, mail):
        for ticket, answer in mail.by_ticket:
            answer = answer.results[0] if isinstance(answer, BatchResults) else answer
            command, answers = self._asked[ticket - 1]
            self.heard.append((command, answer))
            answers.put(answer)


class Traders:
    def __init__(self, server):
        self._random = server.faults.random
        self._caller = Caller(server, "traders")
        self._tips = defaultdict(Mailbox)
        self._numbers = itertools.count(1)

    def told(self):
        return [answer for _, answer in self._caller.heard]

    def refused(self):
        """The client order ids that got a final refusal."""
        return {
            command.items[0].client_order_id
            for command, answer in self._caller.heard
            if isinstance(command, SubmitOrders) and isinstance(answer, Rejection) and not answer.retryable
        }

    async def trade(self):
        await self._caller.listen()
        market = self._random.choice(MARKETS)
        await asyncio.gather(self._operate(), *(self._live(order) for order in market))

    def tip_off(self, order_id):
        self._tips[order_id].put(None)

    async def _live(self, order):
        """One order's life: placed, then perhaps shrunk, moved or cancelled."""
        random, item = self._random, self._new_order(order)
        account = random.choice(ACCOUNTS[item.side])
        book = book_of(item.contract)
        await asyncio.sleep(random.uniform(0, 2))
        placed = await self._caller.ask(book, SubmitOrders(account, [item]))
        for _ in range(random.choice([0, 0, 1, 1, 2]) if isinstance(placed, Accepted) else 0):
            await self._tips[placed.order_id].take(random.uniform(0, 4))
            await asyncio.sleep(random.uniform(0, 0.7) ** 2)
            shrink, grow = (
                ReplaceOrder(self._id(), placed.order_id, Decimal(size), item.price) for size in (1, 2)
            )
            changes = [SubmitOrders(account, [change]) for change in (shrink, shrink, shrink, grow)]
            cancels = [CancelOrder(account, placed.order_id)] * 2 + [MassCancel(account)]
            await self._caller.ask(book, random.choice(changes + cancels))

    def _new_order(self, order):
        side, _, rest = order.partition(" ")
        contract, _, price = rest.rpartition(" ")
        ending = datetime.fromtimestamp(START + self._random.uniform(2, 6), UTC)
        rarer = [(TimeInForce.IMMEDIATE_OR_CANCEL,), (TimeInForce.GOOD_TILL_TIME, ending)]
        lifetime = self._random.choice([()] * 20 + rarer + [(TimeInForce.FILL_OR_KILL,)] * 2)
        post_only = not lifetime and self._random.random() < 0.1
        return PlaceOrder(
            self._id(),
            Contract.parse(contract, EXPIRY),
            Side(side),
            Decimal(2),
            Decimal(price),
            *lifetime,
            post_only=post_only,
        )

    async def _operate(self):
        book = self._random.choice(["A", "B", BASKETS])
        halt = [SetHalted(True), SetHalted(False)]
        for command in self._random.choice([[], [], [CallAuction()], halt]):
            await asyncio.sleep(self._random.uniform(0, 3))
            await self._caller.ask(book, command)

    def _id(self):
        return f"c{next(self._numbers)}"
