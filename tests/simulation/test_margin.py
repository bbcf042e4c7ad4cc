import pytest
from msgspec.structs import replace

from combex.book.margin.bookkeeping import Bookkeeping
from combex.book.margin.custodian import Custodian
from combex.book.margin.pledges import Pledges
from combex.book.margin_messages import OpeningHoldings
from combex.book.orders import quotes
from combex.book.state.custody import Custody
from tests.simulation.collateral import (
    COVERED,
    NOT_TWICE,
    OPENS_RIGHT,
    STAYS_COVERED,
    TRANSFERRED_ONCE,
    TRULY_LACKING,
)
from tests.simulation.run import ON, SWITCHED_ON, simulate

PATIENCE = 200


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
