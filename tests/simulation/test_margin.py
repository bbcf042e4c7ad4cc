import asyncio
import math
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from combex.book.commands import Transfer
from combex.book.margin.bookkeeping import Bookkeeping
from combex.book.margin.custodian import Custodian
from combex.book.margin.pledges import Pledges
from combex.book.margin_messages import OpeningHoldings
from combex.book.names import COLLATERAL
from combex.book.orders import quotes
from combex.book.rules import MarginRules, Rules
from combex.book.state.custody import Custody
from combex.book.state.events import FORMAT, Entry
from combex.protocol.codec import encode_internal
from combex_services.keeper.placement import owner_of
from combex_services.runtime import names
from combex_services.runtime.storage.journal import Journal
from tests.simulation.collateral import (
    COVERED,
    NOT_TWICE,
    OPENS_RIGHT,
    STAYS_COVERED,
    TRANSFERRED_ONCE,
    TRULY_LACKING,
)
from tests.simulation.connection import Connection, SimulatedStore
from tests.simulation.faults import Faults
from tests.simulation.loop import PROCESS, VirtualLoop
from tests.simulation.parties import Deployment, KeeperProcess
from tests.simulation.run import ON, SWITCHED_ON, scaled_down, simulate
from tests.simulation.server import Server
from tests.simulation.traders import Caller

PATIENCE = 200


def test_a_book_that_only_another_keeper_heard_of_does_not_stop_the_custodian():
    """The request to open a book is lost on the way to its keeper, and whoever sent it gives up."""

    async def play():
        keepers = Deployment(Rules(margin=MarginRules(True)))
        for name in ("first", "second"):
            KeeperProcess(server, keepers, name)
        await asyncio.sleep(2)
        custodian = owner_of(COLLATERAL, ["first", "second"])
        book = next(book for book in "ABCDEF" if owner_of(book, ["first", "second"]) != custodian)
        for each in server.subscriptions:
            if each.pattern == names.OPEN_BOOK and each.context[PROCESS].settings.instance == custodian:
                message = SimpleNamespace(subject=names.OPEN_BOOK, data=encode_internal(book), headers=None)
                loop.call_soon(each.receive, message, context=each.context)
        operator = Caller(server, "operator")
        await operator.listen()
        await operator.ask(COLLATERAL, Transfer("bob", Decimal(1), "in"))
        # Another writer's entry makes the custodian start again.
        journal = await Journal.load(SimulatedStore(Connection(server)), COLLATERAL)
        await journal.append(Entry(FORMAT, COLLATERAL, journal.book.sequence + 1, datetime.now(UTC), []))
        return await asyncio.wait_for(operator.ask(COLLATERAL, Transfer("bob", Decimal(-1), "out")), 30)

    loop = VirtualLoop()
    faults = Faults(0, loop)
    faults.storm_begins = math.inf
    server = Server(loop, faults)
    with scaled_down(loop, faults):
        assert loop.run(play()).amount == -1


def take_a_repeated_grant_twice(monkeypatch):
    def hear(pledges, work, answer):
        pledge = work.book.holdings.pledge(answer.account)
        if answer.granted == pledge.received:
            work.record(replace(pledge, received=pledge.received + answer.granted - answer.recovered))
        return honest(pledges, work, answer)

    honest = Pledges.hear
    monkeypatch.setattr(Pledges, "hear", hear)


def in_a_takeover(monkeypatch, forget):
    def take_over(custodian, work, books):
        forget(work.book.custody)
        honest(custodian, work, books)

    honest = Custodian.__init__
    monkeypatch.setattr(Custodian, "__init__", take_over)


def forget_pledges_in_a_takeover(monkeypatch):
    in_a_takeover(monkeypatch, lambda custody: custody._pledges.clear())


def forget_references_in_a_takeover(monkeypatch):
    in_a_takeover(monkeypatch, lambda custody: custody.transfers.clear())


def refuse_without_a_recall(monkeypatch):
    monkeypatch.setattr(Custodian, "_silent", lambda custodian, account: set())


def lose_a_part_of_each_pledge(monkeypatch):
    def unpledged(custody, account):
        return max(honest(custody, account) - len(custody.pledges(account)), 0)

    honest = Custody.unpledged
    monkeypatch.setattr(Custody, "unpledged", unpledged)


def return_what_orders_need(monkeypatch):
    def give_back(pledges, work, recall, needed):
        honest(pledges, work, recall, needed._replace(amount=min(needed.amount, 0)))

    honest = Pledges.give_back
    monkeypatch.setattr(Pledges, "give_back", give_back)


def take_any_mass_quote(monkeypatch):
    monkeypatch.setattr(quotes, "_require_margin", lambda *arguments: None)


def open_without_positions(monkeypatch):
    def take(bookkeeping, work, message):
        return honest(bookkeeping, work, OpeningHoldings(message.sequence, {}))

    honest = Bookkeeping.take
    monkeypatch.setattr(Bookkeeping, "take", take)


BUGS = {
    take_a_repeated_grant_twice: NOT_TWICE,
    forget_pledges_in_a_takeover: NOT_TWICE,
    forget_references_in_a_takeover: TRANSFERRED_ONCE,
    refuse_without_a_recall: TRULY_LACKING,
    lose_a_part_of_each_pledge: TRULY_LACKING,
    return_what_orders_need: STAYS_COVERED,
    take_any_mass_quote: COVERED,
    open_without_positions: OPENS_RIGHT,
}


@pytest.mark.parametrize(("plant", "promise"), BUGS.items(), ids=[plant.__name__ for plant in BUGS])
def test_a_planted_bug_is_caught(monkeypatch, plant, promise):
    plant(monkeypatch)
    gateway_count = 2 if promise == COVERED else 0
    margin = SWITCHED_ON if promise == OPENS_RIGHT else ON
    assert any(promise in (simulate(seed, gateway_count, margin).broken or "") for seed in range(PATIENCE))
