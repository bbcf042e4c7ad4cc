"""Pure keepers side by side, with the clock, the letters and the jobs in the test's hands."""

import itertools
from datetime import UTC, date, datetime
from decimal import Decimal

import msgspec

from combex.audit.journal import Audit
from combex.book.answers import BatchResults, Rejection
from combex.book.commands import Amend, Enter, Place, Request, Withdraw
from combex.book.keeper import Keeper
from combex.book.names import BASKETS, book_of, issuer
from combex.book.rules import Rules
from combex.book.state.book import Book
from combex.book.state.events import Entry, Matched, OrderChanged
from combex.book.unit_of_work import Turn
from combex.market.contract import Contract
from combex.market.order import Side
from combex.protocol.codec import decode, encode_internal
from tests.book.solving import solve

START = datetime(2030, 1, 1, tzinfo=UTC).timestamp()
EXPIRY = date(2030, 6, 21)
CALL = "C(A, 100)"
_MOST_ROUNDS = 200


class Floor:
    def __init__(self, books=("A", "B", BASKETS), **rules):
        self.rules = msgspec.convert(rules, Rules, strict=False)
        self.now = START
        self.heartbeats = {}
        self.journal, self.letters, self.jobs, self.notices = [], [], [], []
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
        turn = Turn(self.replayed(name), self.rules, self.now)
        self.keepers[name] = Keeper(turn, "keeper", self.keepers, self.heartbeats)
        self._conclude(turn)

    def checkpoint(self, name):
        turn = self.keepers[name].step([], self.now)
        self.keepers[name].checkpoint(turn)
        self._conclude(turn)

    def step(self, name, *messages):
        self._conclude(self.keepers[name].step(messages, self.now))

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
        item = Place(
            id or f"c{next(self._numbers)}", contract, side, Decimal(quantity), Decimal(price), **more
        )
        return self.ask(book_of(contract), Enter(account, [item])).order_id

    def replace(self, order_id, quantity, price, id=None):
        item = Amend(id or f"c{next(self._numbers)}", order_id, Decimal(quantity), Decimal(price))
        return self.ask(issuer(order_id), Enter(self.order(order_id).account, [item]))

    def cancel(self, order_id):
        return self.ask(issuer(order_id), Withdraw(self.order(order_id).account, order_id))

    def deliver(self, *kinds):
        """Hand over the letters that wait now: all, or those of some kinds."""
        chosen = [each for each in self.letters if not kinds or isinstance(each[1], kinds)]
        self.letters = [each for each in self.letters if kinds and not isinstance(each[1], kinds)]
        for name, letter in chosen:
            self.step(name, letter)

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
            if not self.letters and not self.jobs and min(self._wake_at.values()) > self.now:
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

    def _conclude(self, turn):
        name = turn.book.name
        if entry := turn.entry():
            self.journal.append(decode(encode_internal(entry), Entry))
        self._orders.update((e.order.order_id, e.order) for e in turn.events if isinstance(e, OrderChanged))
        self.answers.update((request.ticket, answer) for request, answer in turn.answers)
        self.letters += turn.letters
        self.jobs += [(name, job) for job in turn.jobs]
        self.notices += [notice.name for notice in turn.notices]
        self._wake_at[name] = turn.wake_at


def audited(journal, starts=(), snapshots=(), export=None):
    audit = Audit(starts, snapshots, export)
    for position, entry in enumerate(journal, 1):
        audit.foresee(position, entry)
    for position, entry in enumerate(journal, 1):
        audit.replay(position, entry)
    return audit


def across_books(floor):
    """A call on A + B, covered by a call on each. Returns the three orders, with the basket's job waiting."""
    orders = floor.sell(4, 2, "C(A, 100)"), floor.sell(5, 2, "C(B, 50)", "carol")
    floor.run()
    basket = floor.buy(12, 2, "C(A + B, 150)")
    floor.wait(1)
    floor.deliver()
    floor.deliver()
    return basket, *orders
