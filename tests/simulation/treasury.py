"""An operator who deposits and withdraws during the storm, and afterwards takes out all that is free."""

import asyncio
import itertools
import math
from decimal import Decimal

from combex import Operator, Rejected
from combex.book.answers import Rejection, Transferred
from combex.book.commands import Transfer
from combex.book.names import COLLATERAL
from combex.market.amounts import TICK
from combex.market.order import Side
from tests.simulation.connection import UserConnection
from tests.simulation.makers import RETRYING
from tests.simulation.promises import require
from tests.simulation.traders import ACCOUNTS, Caller

CAPS = {"A": Decimal(200), "B": Decimal(150), "N": Decimal(50)}
NOTHING_LOST = "an account can withdraw exactly its balance less its requirement"

_AMPLE = 5000
_BUYER_SUMS, _WRITER_SUMS = (15, 30), (100, 250, 450)
"""A bid needs up to 50, and an offer about 200 on one asset and 400 on a basket."""


class Treasurer:
    def __init__(self, server, makers):
        """There are as many gateways as makers."""
        random = self._random = server.faults.random
        self._caller = Caller(server, "treasurer")
        connection = UserConnection(server, "treasurer", patience=random.choice([0.3, 1, math.inf]))
        self._operator = Operator(connection, retry_seconds=40) if makers else None
        self._references = (f"r{number}" for number in itertools.count())
        self._sums = dict.fromkeys(ACCOUNTS[Side.BUY], _BUYER_SUMS)
        self._sums |= dict.fromkeys(ACCOUNTS[Side.SELL] + [maker.account for maker in makers], _WRITER_SUMS)
        self._opening = {name: random.choice([_AMPLE, random.choice(s)]) for name, s in self._sums.items()}
        self._opening |= {RETRYING: _AMPLE} if makers else {}

    @property
    def heard(self):
        return self._caller.heard

    async def open_accounts(self):
        await self._caller.listen()
        await asyncio.gather(*(self._ask(self._transfer(*each)) for each in self._opening.items()))

    async def work(self):
        await asyncio.gather(*(self._move_money() for _ in range(self._random.randrange(1, 5))))

    async def close_accounts(self, history):
        """False if a late order has changed what is free, so that it has to be done again."""
        collateral, changes = history.collateral, len(history.changes)
        name = self._random.choice(list(self._opening))
        due = collateral.balance(name), max(collateral.free(name), 0)
        shown = await self._operator.collateral(name) if self._operator else None
        exact = await asyncio.gather(*(self._close(name, collateral.free(name)) for name in self._opening))
        history.catch_up()
        if len(history.changes) > changes:
            return False
        require(all(exact), NOTHING_LOST)
        require(shown is None or (shown.balance, shown.free) == due, "the balance is shown as it is")
        short = {name for name in self._opening if collateral.free(name) < 0}
        require(history.books[COLLATERAL].custody.short == short, "the custodian knows who is short")
        collateral.reached["account left short"] += len(short)
        return True

    async def _close(self, account, free):
        if free > 0 and not isinstance(await self._ask(self._transfer(account, -free)), Transferred):
            return False
        return isinstance(await self._ask(self._transfer(account, -TICK)), Rejection)

    async def _move_money(self):
        """A copy may come at once or much later, by another way, or with another amount."""
        random = self._random
        account = random.choice(list(self._sums))
        amount = random.choice(self._sums[account])
        transfer = self._transfer(account, random.choice([amount, -amount, amount - self._opening[account]]))
        mistaken = Transfer(account, transfer.amount * 2, transfer.reference)
        copies = random.choice([[], [transfer], [transfer], [mistaken]])
        await asyncio.gather(*(self._send_later(each) for each in (transfer, *copies) if each.amount))

    async def _send_later(self, transfer):
        await asyncio.sleep(self._random.uniform(0, 5))
        if self._operator is None or self._random.random() < 0.5:
            await self._ask(transfer)
            return
        send = self._operator.deposit if transfer.amount > 0 else self._operator.withdraw
        try:
            answer = await send(transfer.account, abs(transfer.amount), reference=transfer.reference)
        except Rejected as error:
            require(not error.retryable, f"a transfer gets its answer, and not: {error}")
            answer = Rejection.of(error)
        self.heard.append((transfer, answer))

    def _transfer(self, account, amount):
        return Transfer(account, Decimal(amount), next(self._references))

    def _ask(self, transfer):
        return self._caller.ask(COLLATERAL, transfer)
