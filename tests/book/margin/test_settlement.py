"""Settlement, while keepers are taken over and messages are lost, late or repeated."""

import random
from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from combex import Contract, Side
from combex.book.commands import PlaceOrder, SubmitOrders, Transfer
from combex.book.names import COLLATERAL, book_of
from combex.book.state.margin_events import PositionsSettled, TransferJudged
from combex.book.state.snapshot import restore, take_snapshot
from tests.book.harness import EXPIRY, audited
from tests.book.margin import naive
from tests.book.margin.harness import BOOKS, MarginHarness
from tests.book.margin.test_orders import refusal

ACCOUNTS, CAPS, LATER = ("alice", "bob", "carol"), {"A": 200, "B": 100}, date(2031, 1, 17)
VALUES = {
    "C(A, 100)": 8,
    "P(A, 100)": 8,
    "P(-0.5 B, 10)": 35,
    "C(B, 50)": 4,
    "C(A + B, 150)": 11,
    "P(A - B, 50)": 9,
    "P(A + B, 150) - P(A, 100) - P(B, 50)": -1,
}
_COVERED_BASKET = [(Side.SELL, "C(A, 100)", 8), (Side.SELL, "C(B, 50)", 4), (Side.BUY, "C(A + B, 150)", 13)]


class Storm:
    def __init__(self, seed, switches):
        self.venue, self.draw, self.switches = MarginHarness(CAPS), random.Random(seed), switches
        self.names = (f"n{number}" for number in range(10**6))
        self.delayed = []

    def rage(self, rounds, expiry):
        venue, draw = self.venue, self.draw
        for _ in range(rounds):
            self._act(expiry)
            for _ in range(draw.randint(1, 5)):
                self._carry_messages()
                venue.solve()
                venue.wait(draw.choice([0, 0.25, 0.5]))

    def calm(self):
        self.venue.messages += self.delayed
        if not self.venue.rules.margin.enabled:
            self.venue.restart_under(CAPS)
        for _ in range(40):
            self.venue.run(1)

    def _act(self, expiry):
        venue, draw = self.venue, self.draw
        chance, name = draw.random(), draw.choice(list(VALUES))
        if chance < 0.55:
            orders = _COVERED_BASKET if chance < 0.15 else [(side, name, VALUES[name]) for side in Side]
            for account, (side, name, price) in zip(draw.sample(ACCOUNTS, 3), orders, strict=False):
                contract = Contract.parse(name, expiry)
                order = PlaceOrder(next(self.names), contract, side, Decimal(1), Decimal(price))
                venue.send(book_of(contract), SubmitOrders(account, [order]))
        elif chance < 0.8:
            amount = Decimal(draw.choice([-200, -60, -20, 100]))
            venue.send(COLLATERAL, Transfer(draw.choice(ACCOUNTS), amount, next(self.names)))
        elif chance < 0.95 or not self.switches:
            venue.restart(draw.choice(list(venue.keepers)))
        else:
            venue.restart_under(CAPS, enabled=not venue.rules.margin.enabled)

    def _carry_messages(self):
        venue, draw = self.venue, self.draw
        waiting, venue.messages, self.delayed = venue.messages + self.delayed, [], []
        for name, message in draw.sample(waiting, len(waiting)):
            chance = draw.random()
            if 0.1 < chance < 0.35:
                self.delayed.append((name, message))
            if chance > 0.25:
                venue.step(name, message)


def check(seed, beyond_caps, switches):
    storm = Storm(seed, switches)
    venue, draw = storm.venue, storm.draw
    for account in ACCOUNTS:
        venue.deposit(account, draw.choice([300, 900]))
    venue.run(venue.rules.closes_at(EXPIRY) - venue.now - 12)
    while venue.now < venue.rules.closes_at(EXPIRY):
        storm.rage(1, EXPIRY)
    for ticker in draw.sample(list(CAPS), 2):
        price = CAPS[ticker] * (10 if beyond_caps else draw.choice([0, Decimal("0.512345678"), 1]))
        venue.prices.setdefault(EXPIRY, {})[ticker] = Decimal(price)
        storm.rage(10, LATER)
    storm.calm()
    venue.settle(LATER, A=draw.choice([0, 200]), B=draw.choice([0, 100]))
    storm.calm()

    balances = Counter()
    for transfer in venue.events(TransferJudged):
        balances[transfer.account] += 0 if transfer.refusal else Fraction(transfer.amount)
    for event in venue.matches():
        for order, fill in zip(event.orders, event.match.fills, strict=True):
            prices = {ticker: Fraction(price) for ticker, price in venue.prices[event.expiry].items()}
            gain = naive.payoff(order.contract, prices) - Fraction(fill.price)
            balances[order.account] += order.side.sign * Fraction(fill.quantity) * gain
    assert venue.short() == sorted(account for account in ACCOUNTS if balances[account] < 0)
    assert beyond_caps or switches or not venue.short()
    for account in ACCOUNTS:
        found = venue.collateral(account)
        assert (found.balance, found.positions_require, found.orders_require) == (balances[account], 0, 0)
        if found.free:
            venue.withdraw(account, found.free)
        refusal(venue.withdraw, account, "1e-9")
    for name in (*BOOKS, COLLATERAL):
        assert take_snapshot(restore(take_snapshot(venue.book(name)))) == take_snapshot(venue.replayed(name))
    audited(venue.journal).finish()
    return venue


def test_a_new_keeper_asks_at_once_for_the_prices_that_came_while_the_book_had_none():
    venue = MarginHarness()
    venue.deposit("alice", 5)
    venue.deposit("bob", 95)
    venue.trade(5)
    venue.settle()
    venue.prices[EXPIRY]["A"] = Decimal(100)
    venue.restart("A")
    venue.run()
    assert venue.withdraw("bob", 100).amount == -100


@pytest.mark.parametrize("switches", [False, True], ids=["on", "off and on"])
@pytest.mark.parametrize("beyond_caps", [False, True], ids=["under caps", "beyond caps"])
def test_each_account_ends_with_what_it_paid_in_and_won(beyond_caps, switches):
    venues = [check(seed, beyond_caps, switches) for seed in range(3)]
    assert any(venue.events(PositionsSettled) for venue in venues)
    assert any(venue.short() for venue in venues) or not beyond_caps
