"""An operator who deposits and withdraws throughout, and checks at the end that no collateral has gone."""

import asyncio
import itertools
from collections import Counter, defaultdict
from decimal import Decimal

from combex.market.amounts import TICK
from combex.market.rejection import Code, Rejected
from tests.book.margin.naive import requirement
from tests.chaos.load import CAP, PAUSE_SECONDS
from tests.chaos.verdict import holdings

AMPLE = 10**8
TIGHT = {"tia": 3000, "tom": 6000, "mia": 18_000}
"""One order to sell calls may need 2,000, and a maker's quotes need 15,000."""


class Treasurer:
    def __init__(self, operator, names, random):
        self.deposits = Counter()
        """By account, what was acknowledged, less withdrawals."""
        self.outcomes = Counter()
        self.wrong_answers = []
        self._operator, self._names, self._random = operator, names, random
        self._references = (f"transfer-{number}" for number in itertools.count())

    async def open_accounts(self):
        await asyncio.gather(*(self._transfer(name, TIGHT.get(name, AMPLE)) for name in self._names))

    async def work(self, stopping):
        ample = [name for name in self._names if name not in TIGHT]
        await asyncio.gather(*(self._run_desk(names, stopping) for names in (ample, [*TIGHT], [*TIGHT])))

    async def _run_desk(self, names, stopping):
        """Withdrawals are the more frequent, so that tight accounts stay tight."""
        random = self._random
        while not stopping.is_set():
            await asyncio.sleep(random.uniform(0, 2 * PAUSE_SECONDS))
            amount = random.choice([1, -1, -1]) * Decimal(random.randint(100, 150_000)) / 100
            await self._transfer(random.choice(names), amount, again=random.random() < 0.3)

    async def _transfer(self, name, amount, again=False):
        """Whether it was made. With `again`, it is sent once more after its answer."""
        reference = next(self._references)
        made = await self._send(name, amount, reference)
        self.deposits[name] += amount * made
        self.outcomes["deposits" if amount > 0 else "withdrawals" if made else "refused withdrawals"] += 1
        if again and await self._send(name, amount, reference) != made:
            self.wrong_answers.append(f"{reference} was both made and refused")
        return made

    async def _send(self, name, amount, reference):
        send = self._operator.deposit if amount > 0 else self._operator.withdraw
        while True:
            try:
                await send(name, abs(amount), reference=reference)
            except Rejected as error:
                if error.code is Code.INSUFFICIENT_COLLATERAL:
                    return False
                if not error.retryable:
                    raise
            else:
                return True

    async def close_accounts(self, traders):
        """What is wrong with the collateral. Call it once trading has stopped and every report is in."""
        found = [*self.wrong_answers, *(f"{name} is short" for name in await self._operator.short_accounts())]
        for trader in traders:
            found += [fault async for fault in self._close(trader)]
        return found

    async def _close(self, trader):
        name, client = trader.name, trader.client
        balance, shown = self.deposits[name] + (await client.positions()).cash, await client.collateral()
        if shown.balance != balance or shown.shortfall or shown.unlimited:
            yield f"{name} should have {balance} and lack nothing, but has {shown}"
        await client.cancel_all()
        free = balance - _required(holdings(trader)[1])
        if free < 0:
            yield f"{name} lacks {-free} for its positions"
        elif await self._transfer(name, -free - TICK):
            yield f"{name} could withdraw more than the {free} that is free"
        elif free and not await self._transfer(name, -free):
            yield f"{name} could not withdraw the {free} that is free"


def _required(positions):
    """Baskets are only ever bought, so they require nothing."""
    chains = defaultdict(dict)
    for contract, quantity in positions.items():
        if len(contract.underlyings) == 1:
            chains[contract.underlyings, contract.expiry][contract] = quantity
    return sum(int(requirement(chain, [], CAP)) for chain in chains.values())
