"""Those who use the real gateway: makers who never wait for an answer, and real clients that retry."""

import asyncio
import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

from combex import Client, Code, Operator, Rejected
from combex.book.answers import Accepted, BatchResults, Rejection
from combex.protocol import endpoints
from combex.protocol.codec import encode
from combex.protocol.requests import (
    Batch,
    CancelAllRequest,
    CancelRequest,
    MassQuote,
    NewOrder,
    ProtectRequest,
    Replacement,
    ResetProtectionRequest,
    TwoSidedQuote,
)
from tests.book.harness import EXPIRY
from tests.simulation.connection import UserConnection

SERIES = {"A": f"C(A, 100, {EXPIRY})", "B": f"C(B, 50, {EXPIRY})", "N": f"C(N, 10, {EXPIRY})"}
"""Nobody else trades N, so a maker's request creates its book."""
HALTED_BOOK, RETRYING = "H", "retrying"
_WAIT_SECONDS = 20


@dataclass
class Sent:
    endpoint: endpoints.Endpoint
    request: object
    reply: object = None


class Maker:
    """Sends bursts through one gateway, and nothing twice. Ids and sequences are the request's number."""

    def __init__(self, server, account, gateway):
        self.account = account
        self.sent = []
        self._random = server.faults.random
        self._connection = UserConnection(server, account, gateway)
        self._placed = defaultdict(list)
        self._order_ids = defaultdict(list)

    async def quote(self):
        random = self._random
        async with asyncio.TaskGroup() as group:
            for _ in range(random.randrange(2, 5)):
                await asyncio.sleep(random.uniform(0, 2))
                book = random.choice(list(SERIES))
                for _ in range(random.randrange(2, 7)):
                    self.sent.append(Sent(*self._next(len(self.sent), book)))
                    group.create_task(self._send(self.sent[-1], book))
                    await asyncio.sleep(random.choice([0, 0, 0.01, 0.2]))

    def _next(self, number, book):
        random, name = self._random, f"{self.account}-{number}"
        price, size = random.choice([4, 5]), 2
        order = NewOrder.of("sell", SERIES[book], quantity=size, price=price, client_order_id=name)
        quotes = [TwoSidedQuote.of(SERIES[book], ask=price, size=size)]
        if book == "A" and random.random() < 0.5:  # It matches the maker's own ask for the lower strike.
            quotes.append(TwoSidedQuote.of(f"C(A, 110, {EXPIRY})", bid=6, size=size))
        protections = [
            (endpoints.PROTECT, ProtectRequest(book, number, random.choice("23"), random.choice([1.0, 5.0]))),
            (endpoints.RESET_PROTECTION, ResetProtectionRequest(book, number)),
        ]
        choices = [
            *random.choices(protections, weights=[3, 1]),
            (endpoints.PLACE, order),
            (endpoints.BATCH, Batch([order])),
            (endpoints.MASS_QUOTE, MassQuote(book, EXPIRY, number, quotes)),
            (endpoints.CANCEL_ALL, CancelAllRequest(random.choice([None, book]))),
        ]
        if self._placed[book]:
            choices.append((endpoints.CANCEL, CancelRequest(client_order_id=self._placed[book][-1])))
        if self._order_ids[book]:
            change = Replacement.of(
                self._order_ids[book][-1], quantity=size, price=price, client_order_id=name
            )
            choices += [(endpoints.REPLACE, change), (endpoints.CANCEL, CancelRequest(change.order_id))]
        endpoint, request = random.choice(choices)
        if endpoint in (endpoints.PLACE, endpoints.BATCH):
            self._placed[book].append(name)
        return endpoint, request

    async def _send(self, sent, book):
        with suppress(TimeoutError):
            message = await self._connection.request(
                sent.endpoint.subject, encode(sent.request), _WAIT_SECONDS
            )
            reply = sent.endpoint.read_reply(message.data)
            sent.reply = reply.results[0] if isinstance(reply, BatchResults) else reply
            if isinstance(sent.reply, Accepted):
                self._order_ids[book].append(sent.reply.order_id)

    def refused(self):
        """The client order ids that got a final refusal."""
        refused = (
            n for n, s in enumerate(self.sent) if isinstance(s.reply, Rejection) and not s.reply.retryable
        )
        return {f"{self.account}-{number}" for number in refused}


class Retriers:
    """Each waits for its answer, from any gateway, and goes on while earlier copies are still about."""

    def __init__(self, server):
        self.placed = None
        """The order that came after the `cancel_all`."""
        self.resumed = False
        self._random = server.faults.random
        patience = self._random.choice([0.3, 1, math.inf])
        self._trader = Client(UserConnection(server, RETRYING, patience=patience), retry_seconds=40)
        self._operator = Operator(UserConnection(server, "operator", patience=patience), retry_seconds=40)

    async def trade(self):
        await asyncio.sleep(self._random.uniform(0, 3))
        await self._place("before")
        await self._trader.cancel_all()
        self.placed = await self._place("after")

    async def _place(self, name):
        """Where margin is switched on, the order may come before the first deposit."""
        try:
            return await self._trader.place("buy", SERIES["N"], quantity=1, price=1, client_order_id=name)
        except Rejected as error:
            if error.code is not Code.INSUFFICIENT_COLLATERAL:
                raise

    async def operate(self):
        await asyncio.sleep(self._random.uniform(0, 3))
        await self._operator.halt(HALTED_BOOK)
        await self._operator.resume(HALTED_BOOK)
        self.resumed = True
