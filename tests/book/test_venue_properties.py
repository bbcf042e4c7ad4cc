"""Any run of orders, cancels, replacements and auctions, then settlement, under each market rule."""

import math
import random
from collections import Counter
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from combex.book.bounds import require_contract, require_limit
from combex.book.commands import CallAuction, Protect
from combex.book.names import issuer
from combex.book.state.events import OrderChanged, ProtectionSet
from combex.book.state.order import TimeInForce
from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex_services.keeper.relay.records import records_of
from combex_services.ledger.accounts import EXCHANGE, Ledger
from combex_services.runtime.names import FILLS
from tests.book.harness import EXPIRY, KeeperHarness, audited
from tests.clearing import naive

WORTH = {
    "C(A, 90)": 15,
    "C(A, 100)": 9,
    "C(A, 120)": 3,
    "P(A, 90)": 5,
    "P(A, 120)": 23,
    "C(3 A, 310)": 22,
    "C(B, 50)": 6,
    "P(B, 50)": 6,
    "C(A + B, 150)": 15,
    "P(A + B, 150)": 15,
    "C(A - 2 B, 0)": 14,
    "C(0.5 A + 3 B, 200)": 21,
}
PACKAGES = {
    "C(A, 90) - C(A, 100)": 6,
    "C(A, 100) - C(A, 90)": -6,
    "C(A, 100) - C(A, 120)": 6,
    "C(A, 90) - 2 C(A, 100)": -3,
    "C(B, 50) - P(B, 50)": 0,
    "C(A + B, 150) - C(A, 100) - C(B, 50)": -4,
    "P(A, 90) + C(B, 50)": 11,
}
RULES = {
    "continuous": {"baskets": {"clearing": "continuous"}},
    "batch": {"single": {"clearing": "batch"}},
    "zero offset": {"offset": "zero"},
    "rate": {"rate": "0.05"},
    "negative rate": {"rate": "-0.02", "single": {"clearing": "batch"}},
    "whole lots": {"lot": "1", "single": {"clearing": "batch"}},
    "half share": {"exchange_share": "0.5"},
    "all at once": {"exchange_share": "1", "lot": "1", "offset": "zero", "rate": "0.05"},
    "resting": {"pricing": "resting", "lot": "1", "baskets": {"clearing": "continuous"}},
    "resting batch": {
        "pricing": "resting",
        "exchange_share": "0.3",
        "rate": "0.05",
        "single": {"clearing": "batch"},
    },
    "no self-trades": {"self_trade": "cancel_older", "baskets": {"clearing": "continuous"}},
    "guards": {
        "self_trade": "cancel_older",
        "pricing": "resting",
        "lot": "1",
        "tick": "0.25",
        "bounds": {"strike": {"max": "300"}, "price": {"min": "2", "max": "2000"}},
        "band": {"share": "0.1", "minimum": "3"},
    },
}
CONDITIONS = [
    *[{}] * 7,
    {"time_in_force": TimeInForce.IMMEDIATE_OR_CANCEL},
    {"time_in_force": TimeInForce.FILL_OR_KILL},
    {"post_only": True},
]
DAYS_TO_EXPIRY = 171
EXTREMES = [0, 50, 100, Decimal("0.000000001"), 999_999_999_999]

quantities = st.integers(1, 7)
seeds = st.integers(0, 10**6)
prices = st.decimals(0, 300, places=2)


class Venue(RuleBasedStateMachine):
    def __init__(self, rules, seen, worth):
        super().__init__()
        self.harness, self.seen, self.worth = KeeperHarness(**rules), seen, worth
        self.sent = {}
        """The trader's own record: by order id, the side, quantity and limit last accepted."""
        self.traded = Counter()
        self.checked = 0
        self.settlements = []

    @initialize(seed=seeds, settlement=st.tuples(prices, prices))
    def open_the_day(self, seed, settlement):
        self.settlements = [settlement, *((a, b) for a in EXTREMES for b in EXTREMES)]
        self.protect("bob", "A", 2, 30)
        self.protect("alice", "B", 4, 2)
        for number in range(30):
            self.place(f"{seed} {number}")
            if number % 5 == 0:
                self.let_auctions_advance(rounds=5)

    @rule(seed=seeds)
    def place(self, seed):
        """Drawn from a seed, since Hypothesis's own draws are so alike that few would trade."""
        pick = random.Random(seed).choice
        account, side, contract = pick(["alice", "bob", "carol"]), pick(list(Side)), pick(list(self.worth))
        quantity, edge = pick(range(1, 8)), pick([-1, 0, Decimal("0.37"), 1, 2, 3])
        limit = self.worth[contract] + side.sign * edge
        limit = limit if contract in PACKAGES else max(limit, 1)
        with suppress(Rejected):
            require_contract(Contract.parse(contract, EXPIRY), self.harness.rules)  # As a gateway does.
            require_limit(Decimal(limit), Contract.parse(contract, EXPIRY), self.harness.rules)
            name = self.harness.place(account, side, contract, quantity, limit, **pick(CONDITIONS))
            self.sent[name] = side, quantity, limit
        self.no_limit_is_broken_and_no_order_overfilled()

    @rule(
        account=st.sampled_from(["alice", "bob"]),
        book=st.sampled_from("AB"),
        quantity=st.integers(0, 9),
        seconds=st.sampled_from([1, 3, 60]),
    )
    def protect(self, account, book, quantity, seconds):
        if not self.harness.book(book).holds:  # A match that is being decided keeps its old limit.
            self.harness.ask(book, Protect(account, len(self.harness.journal), Decimal(quantity), seconds))

    @rule(pick=st.integers(0, 99))
    def cancel(self, pick):
        with suppress(Rejected):
            self.harness.cancel(self._order(pick))

    @rule(pick=st.integers(0, 99), quantity=quantities, move=st.sampled_from([0, 0, 1, -1]))
    def replace(self, pick, quantity, move):
        name = self._order(pick)
        if self.harness.book(issuer(name)).holds:  # It might wait, and its answer not be known here.
            return
        side, _, limit = self.sent[name]
        with suppress(Rejected):
            self.harness.replace(name, quantity, limit + move)
            self.sent[name] = side, quantity, limit + move

    @precondition(lambda self: self.harness.rules.band)
    @invariant()
    def a_wild_bid_for_what_is_on_offer_is_refused(self):
        for book in map(self.harness.book, self.harness.keepers):
            asks = [o for o in book.auction_orders(EXPIRY, immediate=False) if o.side is Side.SELL]
            asks = [ask for ask in asks if len(ask.contract.legs) == 1]
            for ask in asks[:1]:
                with pytest.raises(Rejected, match="band"):
                    self.harness.buy(2000, 1, ask.contract.id, "dave")
                self.seen["band"] += 1

    @rule(book=st.sampled_from(["A", "B", "baskets"]))
    def call_an_auction(self, book):
        self.harness.send(book, CallAuction())

    @rule(rounds=st.integers(1, 5))
    def let_auctions_advance(self, rounds):
        self.harness.wait(1)
        for _ in range(rounds):
            self.harness.deliver()
            self.harness.solve()

    @invariant()
    def no_limit_is_broken_and_no_order_overfilled(self):
        trades = [event for event in self.harness.events(OrderChanged) if event.match_id]
        for trade in trades[self.checked :]:
            name = trade.order.order_id
            side, quantity, limit = self.sent[name]
            self.traded[name] += trade.last_quantity
            assert self.traded[name] <= quantity
            assert trade.last_quantity == quantity or trade.order.time_in_force != "fok"
            assert trade.last_price <= limit if side is Side.BUY else trade.last_price >= limit
            assert trade.last_quantity % self.harness.rules.lot == 0
        self.checked = len(trades)

    @invariant()
    def a_book_offers_what_is_open_and_free_in_order_of_priority(self):
        for book in map(self.harness.book, self.harness.keepers):
            states = sorted(book.orders.values(), key=lambda order: order.priority)
            free = [
                (o, o.leaves_quantity - book.held.get(o.order_id, 0)) for o in states if not o.cancel_reason
            ]
            waiting = [
                o for o in states if o.time_in_force in ("ioc", "fok") or (o.post_only and book.is_new(o))
            ]
            for immediate in (True, False):
                assert [
                    (o.id, o.quantity, o.price) for o in book.auction_orders(EXPIRY, immediate=immediate)
                ] == [
                    (order.order_id, quantity, order.price)
                    for order, quantity in free
                    if quantity and (immediate or order not in waiting)
                ]

    def teardown(self):
        self.harness.run(5)
        self.harness.run(1)
        self.no_limit_is_broken_and_no_order_overfilled()
        assert not {"attempt_failed", "auction_set_aside"} & set(self.harness.notices)
        for order in (event.order for event in self.harness.events(OrderChanged) if self.harness.rules.tick):
            assert order.price * 4 % 1 == 0
            assert order.price >= 2 or len(order.contract.legs) > 1
            assert all(leg.strike <= 300 for leg, _ in order.contract.legs)
        matches = self.harness.matches()
        fills = [pair for each in matches for pair in zip(each.orders, each.match.fills, strict=True)]
        assert len(fills) == self.checked
        feed = [
            record(0) for e in self.harness.journal for subject, record in records_of(e) if subject == FILLS
        ]
        if not self.harness.rules.exchange_share:
            priced = {(fill.match_id, fill.contract, fill.price) for fill in feed}
            assert len(priced) == len({each[:2] for each in priced})
        self._no_leg_fills_without_the_others(feed)
        self._no_window_holds_more_than_its_protection()
        for matched in matches if self.harness.rules.self_trade == "cancel_older" else ():
            self._no_account_matches_itself(matched)
        for settlement in self.settlements:
            self._settle(feed, settlement)
        assert audited(self.harness.journal).finish().worst_case_proved == len(matches)
        self.seen.update(event.order.cancel_reason for event in self.harness.events(OrderChanged))
        self.seen.update("across books" if len(each.holds) > 1 else "in one book" for each in matches)

    def _no_leg_fills_without_the_others(self, feed):
        for trade in (event for event in self.harness.events(OrderChanged) if event.match_id):
            order = trade.order
            own = [
                fill for fill in feed if (fill.match_id, fill.order_id) == (trade.match_id, order.order_id)
            ]
            bought = order.side.sign * trade.last_quantity
            assert [(fill.contract, fill.side.sign * fill.quantity) for fill in own] == [
                (leg, ratio * bought) for leg, ratio in order.contract.legs
            ]
            assert (
                sum(fill.side.sign * fill.quantity * fill.price for fill in own) == bought * trade.last_price
            )
            assert all(fill.price >= 0 for fill in own)
            self.seen["package in one book" if order.order_id[0] in "AB" else "package across books"] += (
                len(own) > 1
            )

    def _no_window_holds_more_than_its_protection(self):
        windows = {}
        for entry in self.harness.journal:
            now = entry.time.timestamp()
            for event in entry.events:
                if isinstance(event, ProtectionSet):
                    windows[entry.book, event.account] = event, []
                elif (
                    isinstance(event, OrderChanged)
                    and event.match_id
                    and event.order.time_in_force == "gtc"
                    and not event.leg_prices
                ):
                    setting, trades = windows.get((entry.book, event.order.account), (None, []))
                    trades.append((now, event.last_quantity))
                    if setting and setting.quantity:
                        recent = (size for then, size in trades if then > now - setting.window_seconds)
                        assert sum(recent) <= setting.quantity

    def _no_account_matches_itself(self, matched):
        for account in {order.account for order in matched.orders}:
            own = [order for order in matched.orders if order.account == account]
            if self.harness.rules.lot == 1:
                assert len(own) > 4 or naive.best_in_whole_lots(own, matched.terms) == 0
            else:
                assert naive.best_match(own) == (0, 0)

    def _order(self, pick):
        return list(self.sent)[pick % len(self.sent)]

    def _settle(self, fills, settlement):
        ledger = Ledger()
        for fill in fills:
            ledger.book_fill((fill.account, fill.book), fill.side, fill.contract, fill.quantity, fill.price)
        for ticker, price in zip("AB", settlement, strict=True):
            ledger.book_price(EXPIRY, ticker, Decimal(price))
        with exactly():
            assert sum(ledger.account(name).cash for name in ledger.accounts) == 0
        assert not any(ledger.account(name).positions for name in ledger.accounts)
        exchange, rate = ledger.account(EXCHANGE), self.harness.rules.rate
        growth = Fraction(math.exp(float(rate) * DAYS_TO_EXPIRY / 365))
        # Only interest is inexact: the exchange discounts to 15 digits.
        slack = abs(Fraction(exchange.premiums)) / 10**13 if rate else 0
        assert Fraction(exchange.premiums) * growth + Fraction(exchange.settlements) >= -slack


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_traders_get_their_limits_and_the_exchange_never_ends_below_zero(rules):
    seen = Counter()
    budget = settings(max_examples=5, stateful_step_count=25)
    run_state_machine_as_test(lambda: Venue(rules, seen, WORTH), settings=budget)
    assert seen["across books"]
    assert seen["in one book"]
    assert seen["fill_or_kill"]
    assert seen["post_only"]
    assert seen["protection"]
    assert bool(seen["self_trade"]) == ("self_trade" in rules)
    assert seen["band"] or "band" not in rules


def test_with_packages_the_same_holds_and_no_leg_fills_alone():
    seen = {name: Counter() for name in RULES}
    budget = settings(max_examples=2, stateful_step_count=20)
    for name, rules in RULES.items():
        run_state_machine_as_test(partial(Venue, rules, seen[name], WORTH | PACKAGES), settings=budget)
    assert all(each["package in one book"] for each in seen.values())
    assert sum(bool(each["package across books"]) for each in seen.values()) > len(RULES) / 2
