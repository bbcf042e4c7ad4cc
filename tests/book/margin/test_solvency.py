"""Deposits, withdrawals, every kind of order and auctions, and then settlement: nobody ends below zero."""

import random
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from combex import Code, Contract, Rejected, Side, TimeInForce
from combex.book.commands import QuoteTerms, SetQuotes
from combex.book.state.events import OrderChanged
from tests.book.harness import EXPIRY, audited
from tests.book.margin import naive
from tests.book.margin.harness import MarginHarness

ACCOUNTS = ("alice", "bob", "carol")
LATER = date(2031, 1, 17)
VALUES = {
    "C(A, 90)": 14,
    "C(A, 100)": 8,
    "P(A, 100)": 8,
    "P(A, 110)": 14,
    "C(3 A, 310)": 19,
    "P(B, 50)": 4,
    "C(B, 50)": 4,
    f"P(A, 100, {LATER})": 11,
    "C(A + B, 150)": 11,
    "P(A + B, 150)": 11,
    "P(A - B, 50)": 9,
    "C(A, 90) - C(A, 100)": 6,
    "P(A, 100) - P(A, 110)": -6,
    "C(A, 90) - P(A, 90) - C(A, 110) + P(A, 110)": 19,
    "P(A + B, 150) - P(A, 100) - P(B, 50)": -1,
}
"""Limits are drawn around these, so that orders often cross."""
VENUES = {
    "no caps": {},
    "caps": {"caps": {"A": 180, "B": 120}},
    "a cap, interest and fractions": {
        "caps": {"A": 150},
        "rate": "0.04",
        "lot": "0.001",
        "pricing": "midpoint",
    },
}
seeds = st.integers(0, 2**32).map(random.Random)


class Traders(RuleBasedStateMachine):
    def __init__(self, rules, seen):
        super().__init__()
        self.venue, self.seen, self.caps = MarginHarness(**rules), seen, rules.get("caps", {})
        self.deposits, self.sequence = Counter(), 0

    @initialize(draw=seeds)
    def open(self, draw):
        self.draw = draw
        for account in ACCOUNTS:
            self._transfer(account, draw.choice([30, 200, 700]))

    @rule(draw=seeds)
    def transfer(self, draw):
        account = draw.choice(ACCOUNTS)
        free = self.venue.collateral(account).free
        with pytest.raises(Rejected, match=r"lacks 0\.01;"):
            self._transfer(account, -free - Decimal("0.01"))
        if amount := draw.choice([-free, -free // 2, 40, 300]):
            self._transfer(account, amount)

    @rule(draw=seeds)
    def cross(self, draw):
        name = draw.choice(list(VALUES))
        for side, account in zip(draw.sample(list(Side), 2), draw.sample(ACCOUNTS, 2), strict=True):
            self._place(draw, account, side, name, draw.randint(0, 2))

    @rule(draw=seeds)
    def place(self, draw):
        for _ in range(3):
            name = draw.choice(list(VALUES))
            self._place(draw, draw.choice(ACCOUNTS), draw.choice(list(Side)), name, draw.randint(-2, 3))

    @rule(draw=seeds)
    def change(self, draw):
        if orders := [
            order for keeper in self.venue.keepers.values() for order in keeper.book.orders.values()
        ]:
            order = draw.choice(orders)
            with suppress(Rejected):
                if draw.random() < 0.3:
                    self.venue.cancel(order.order_id)
                else:
                    self.venue.replace(order.order_id, draw.randint(1, 6), order.price + draw.randint(-2, 2))
                    self.seen["replaced"] += 1

    @rule(draw=seeds)
    def mass_quote(self, draw):
        self.sequence += 1
        terms = [
            QuoteTerms(
                Contract.parse(name, EXPIRY),
                *map(Decimal, (middle - 1, draw.randint(0, 2), middle + 1, draw.randint(0, 1))),
            )
            for name in draw.sample(list(VALUES)[:4], 2)
            for middle in [VALUES[name] + draw.randint(-1, 1)]
        ]
        with suppress(Rejected):
            self.venue.ask("A", SetQuotes(draw.choice(ACCOUNTS), "A", EXPIRY, self.sequence, 0, terms))
            self.seen["quoted"] += 1

    @rule(draw=seeds)
    def restart(self, draw):
        self.venue.restart(draw.choice(list(self.venue.keepers)))

    @invariant()
    def the_requirement_is_the_brute_force_one_and_is_covered(self):
        self.venue.run(1)
        for account in ACCOUNTS:
            found = self.venue.collateral(account)
            assert (found.shortfall, found.unlimited) == (0, [])
            assert found.balance == self.deposits[account] + self._cash(account) >= 0
            positions, orders = self._holdings(account)
            if len(orders) <= 6 and all(
                len(c.underlyings) == 1 for c in (*positions, *(o[0] for o in orders))
            ):
                assert (
                    0
                    <= Fraction(found.positions_require + found.orders_require)
                    - self._brute_force(positions, orders)
                    < 1e-15
                )
                self.seen["compared"] += bool(positions and orders)

    def teardown(self):
        if not self.deposits:
            return
        extremes = {
            t: [0, self.caps.get(t, 10**11), self.draw.randint(1, self.caps.get(t, 300))] for t in "AB"
        }
        for prices in ({"A": a, "B": b} for a in extremes["A"] for b in extremes["B"]):
            self._nobody_is_below_zero(dict.fromkeys((EXPIRY, LATER), prices))
        final = {day: {t: self.draw.choice(extremes[t]) for t in "AB"} for day in (EXPIRY, LATER)}
        for day, prices in final.items():
            for ticker, price in prices.items():
                self.venue.settle(day, **{ticker: price})
                assert all(self.venue.collateral(account).shortfall == 0 for account in ACCOUNTS)
        for account, balance in self._nobody_is_below_zero(final).items():
            assert self.venue.collateral(account).balance == balance
        audited(self.venue.journal).finish()
        self.seen["matches"] += len(self.venue.matches())

    def _place(self, draw, account, side, name, through):
        """It must be refused exactly when the account as a whole could not cover it."""
        price, quantity = Decimal(VALUES[name] + side.sign * through), Decimal(draw.randint(1, 3))
        ending = datetime.fromtimestamp(self.venue.now + 3, UTC)
        kinds = [{"time_in_force": TimeInForce(kind)} for kind in ("gtc", "gtc", "gtc", "ioc", "fok")]
        kinds += [{"post_only": True}, {"time_in_force": TimeInForce("gtt"), "expire_time": ending}]
        positions, orders = self._holdings(account)
        orders.append((Contract.parse(name, EXPIRY), side, quantity, price))
        try:
            self.venue.place(account, side, name, quantity, price, **draw.choice(kinds))
            taken = True
        except Rejected as error:
            if error.code is not Code.INSUFFICIENT_COLLATERAL:
                return
            taken = False
        if len(orders) <= 6 and all(len(c.underlyings) == 1 for c in (*positions, *(o[0] for o in orders))):
            balance = self.deposits[account] + self._cash(account)
            assert taken == (self._brute_force(positions, orders) <= balance)
            self.seen["taken" if taken else "refused"] += 1

    def _transfer(self, account, amount):
        self.venue.deposit(account, amount)
        self.deposits[account] += amount

    def _trades(self, account):
        trades = (
            e for e in self.venue.events(OrderChanged) if e.last_quantity and e.order.account == account
        )
        return [(e.order.contract, e.order.side.sign * e.last_quantity, e.last_price) for e in trades]

    def _cash(self, account):
        return -sum(quantity * price for _, quantity, price in self._trades(account))

    def _holdings(self, account):
        positions = Counter()
        for contract, quantity, _ in self._trades(account):
            for leg, ratio in contract.legs if len(contract.underlyings) == 1 else [(contract, 1)]:
                positions[leg] += ratio * quantity
        books = (keeper.book for keeper in self.venue.keepers.values())
        open_orders = (order for book in books for order in book.orders.values() if order.account == account)
        return positions, [(o.contract, o.side, o.leaves_quantity, o.price) for o in open_orders]

    def _brute_force(self, positions, orders):
        return sum(
            naive.requirement(
                {c: q for c, q in positions.items() if (c.underlyings, c.expiry) == ((ticker,), day)},
                [o for o in orders if (o[0].underlyings, o[0].expiry) == ((ticker,), day)],
                self.caps.get(ticker),
            )
            for ticker in "AB"
            for day in (EXPIRY, LATER)
        )

    def _nobody_is_below_zero(self, prices):
        gains = {
            account: sum(
                Fraction(quantity) * (naive.payoff(contract, prices[contract.expiry]) - Fraction(price))
                for contract, quantity, price in self._trades(account)
            )
            for account in ACCOUNTS
        }
        balances = {account: Fraction(self.deposits[account]) + gains[account] for account in ACCOUNTS}
        assert min(balances.values()) >= 0
        assert Fraction(self.venue.ledger().interest) - sum(gains.values()) >= 0
        return balances


@pytest.mark.parametrize("rules", VENUES.values(), ids=VENUES)
def test_no_account_and_not_the_exchange_ends_below_zero(rules):
    seen = Counter()
    budget = settings(max_examples=12, stateful_step_count=25, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(lambda: Traders(rules, seen), settings=budget)
    assert all(seen[name] for name in ("matches", "replaced", "quoted", "compared", "taken", "refused")), seen
