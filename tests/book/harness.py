"""Pure keepers side by side, with the clock, the letters and the jobs in the test's hands."""

import itertools
from datetime import UTC, date, datetime
from decimal import Decimal

import msgspec

from combex.audit.journal import Audit
from combex.book.answers import BatchResults, Rejection
from combex.book.auction.verification import verify_within
from combex.book.commands import CancelOrder, PlaceOrder, ReplaceOrder, Request, SubmitOrders
from combex.book.keeper import Keeper
from combex.book.messages import Solved
from combex.book.names import BASKETS, book_of, issuer
from combex.book.rules import Rules
from combex.book.state.book import Book
from combex.book.state.events import Entry, Matched, OrderChanged
from combex.book.unit_of_work import UnitOfWork
from combex.certificate.integers import MAX_WORK
from combex.market.contract import Contract
from combex.market.order import Side
from combex.protocol.codec import decode, encode_internal
from tests.book.solving import solve

START = datetime(2030, 1, 1, tzinfo=UTC).timestamp()
EXPIRY = date(2030, 6, 21)
CALL = "C(A, 100)"
_MOST_ROUNDS = 200


class KeeperHarness:
    def __init__(self, books=("A", "B", BASKETS), **rules):
        self.rules = msgspec.convert(rules, Rules, strict=False)
        self.now = START
        self.heartbeats = {}
        self.journal, self.messages, self.jobs, self.notices = [], [], [], []
        self.answers, self._orders = {}, {}
        self.keepers = dict.fromkeys(books)
        self._wake_at = {}
        self._numbers = itertools.count(1)
        for name in books:
            self.restart(name)

    def book(self, name="A"):
        return self.keepers[name].book

    def replayed(self, name):
        book = Book(name)
        for entry in self.journal:
            if entry.book == name:
                book.replay(entry)
        return book

    def restart(self, name):
        work = UnitOfWork(self.replayed(name), self.rules, self.now)
        self.keepers[name] = Keeper(work, "keeper", self.keepers, self.heartbeats)
        self._conclude(work)

    def checkpoint(self, name):
        work = self.keepers[name].step([], self.now)
        self.keepers[name].checkpoint(work)
        self._conclude(work)

    def step(self, name, *messages):
        """A proposal's certificate is verified first, as a host would."""
        inputs = [verify_within(each, MAX_WORK) if isinstance(each, Solved) else each for each in messages]
        self._conclude(self.keepers[name].step(inputs, self.now))

    def send(self, name, command):
        """Returns the ticket under which `answers` has the answer, once there is one."""
        ticket = next(self._numbers)
        self.step(name, Request("test", ticket, command))
        return ticket

    def ask(self, name, command):
        """The answer, or None if it has to wait. A rejection is raised."""
        answer = self.answers.get(self.send(name, command))
        if isinstance(answer, BatchResults) and len(answer.results) == 1:
            (answer,) = answer.results
        if isinstance(answer, Rejection):
            raise answer.error()
        return answer

    def buy(self, price, quantity=1, contract=CALL, account="alice", **more):
        return self.place(account, Side.BUY, contract, quantity, price, **more)

    def sell(self, price, quantity=1, contract=CALL, account="bob", **more):
        return self.place(account, Side.SELL, contract, quantity, price, **more)

    def place(self, account, side, contract, quantity, price, id=None, **more):
        contract = Contract.parse(contract, EXPIRY)
        item = PlaceOrder(
            id or f"c{next(self._numbers)}", contract, side, Decimal(quantity), Decimal(price), **more
        )
        return self.ask(book_of(contract), SubmitOrders(account, [item])).order_id

    def replace(self, order_id, quantity, price, id=None):
        item = ReplaceOrder(id or f"c{next(self._numbers)}", order_id, Decimal(quantity), Decimal(price))
        return self.ask(issuer(order_id), SubmitOrders(self.order(order_id).account, [item]))

    def cancel(self, order_id):
        return self.ask(issuer(order_id), CancelOrder(self.order(order_id).account, order_id))

    def deliver(self, *kinds):
        """Hand over the letters that wait now: all, or those of some kinds."""
        chosen = [each for each in self.messages if not kinds or isinstance(each[1], kinds)]
        self.messages = [each for each in self.messages if kinds and not isinstance(each[1], kinds)]
        for name, message in chosen:
            self.step(name, message)

    def solve(self):
        """Answer the jobs that wait now."""
        jobs, self.jobs = self.jobs, []
        for name, job in jobs:
            self.step(name, solve(job))

    def wait(self, seconds=0):
        """Move the clock, and wake only the keepers that asked for it."""
        self.now += seconds
        for name in self.keepers:
            if self._wake_at[name] <= self.now:
                self.step(name)

    def run(self, seconds=0):
        """Wait, then let everything happen that needs no more time."""
        self.wait(seconds)
        for _ in range(_MOST_ROUNDS):
            if not self.messages and not self.jobs and min(self._wake_at.values()) > self.now:
                return
            self.deliver()
            self.solve()
            self.wait()
        raise AssertionError("the keepers never come to rest")

    def events(self, kind):
        return [event for entry in self.journal for event in entry.events if isinstance(event, kind)]

    def order(self, order_id):
        return self._orders[order_id]

    def filled(self, *order_ids):
        return [self.order(order_id).cumulative_quantity for order_id in order_ids]

    def matches(self):
        return self.events(Matched)

    def _conclude(self, work):
        name = work.book.name
        if entry := work.entry():
            self.journal.append(decode(encode_internal(entry), Entry))
        self._orders.update((e.order.order_id, e.order) for e in work.events if isinstance(e, OrderChanged))
        self.answers.update((request.ticket, answer) for request, answer in work.answers)
        self.messages += work.messages
        self.jobs += [(name, job) for job in work.jobs]
        self.notices += [notice.name for notice in work.notices]
        self._wake_at[name] = work.wake_at


def audited(journal, starts=(), snapshots=(), export=None):
    audit = Audit(starts, snapshots, export)
    for position, entry in enumerate(journal, 1):
        audit.foresee(position, entry)
    for position, entry in enumerate(journal, 1):
        audit.replay(position, entry)
    return audit


def across_books(harness):
    """A call on A + B, covered by a call on each. Returns the three orders, with the basket's job waiting."""
    orders = harness.sell(4, 2, "C(A, 100)"), harness.sell(5, 2, "C(B, 50)", "carol")
    harness.run()
    basket = harness.buy(12, 2, "C(A + B, 150)")
    harness.wait(1)
    harness.deliver()
    harness.deliver()
    return basket, *orders
