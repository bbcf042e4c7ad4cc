"""Keepers under margin, with the custodian and the real ledger's arithmetic beside them."""

from decimal import Decimal

from msgspec.structs import replace

from combex.book.answers import BatchResults, Rejection
from combex.book.commands import DescribeCollateral, Transfer
from combex.book.margin_messages import FinalPrices, OpeningHoldings
from combex.book.names import BASKETS, COLLATERAL, LEDGER, issuer
from combex.book.rules import MarginRules
from combex.protocol.feeds import legs_of
from combex_services.gateway.collateral import sum_up
from combex_services.ledger.accounts import Ledger
from tests.book.harness import EXPIRY, KeeperHarness

BOOKS = ("A", "B", BASKETS)


class MarginHarness(KeeperHarness):
    def __init__(self, caps=None, enabled=True, **rules):
        self.prices = {}
        margin = {"enabled": enabled, "caps": caps or {}}
        super().__init__((*BOOKS, COLLATERAL), margin=margin, **{"lot": 1, "pricing": "resting"} | rules)
        self.run()

    def restart_under(self, caps=None, enabled=True):
        caps = {ticker: Decimal(cap) for ticker, cap in (caps or {}).items()}
        self.rules = replace(self.rules, margin=MarginRules(enabled, caps))
        for name in self.keepers:
            self.restart(name)

    def step(self, name, *messages):
        if name != LEDGER:
            super().step(name, *messages)
            return
        (query,) = messages
        if not query.expiries:
            self.messages.append(
                (query.book, OpeningHoldings(query.sequence, self.ledger().holdings_in(query.book)))
            )
        self.messages += [(query.book, FinalPrices(day, self.prices.get(day, {}))) for day in query.expiries]

    def ask(self, name, command):
        """Lets the books and the custodian talk until there is an answer. No job is solved meanwhile."""
        ticket = self.send(name, command)
        while ticket not in self.answers and self.messages:
            self.deliver()
        answer = self.answers.get(ticket)
        if isinstance(answer, BatchResults) and len(answer.results) == 1:
            (answer,) = answer.results
        if isinstance(answer, Rejection):
            raise answer.error()
        return answer

    def deposit(self, account, amount, reference=None):
        return self.ask(
            COLLATERAL, Transfer(account, Decimal(amount), reference or f"r{next(self._numbers)}")
        )

    def withdraw(self, account, amount, reference=None):
        return self.deposit(account, -Decimal(amount), reference)

    def collateral(self, account):
        view = self.ask(COLLATERAL, DescribeCollateral(account))
        return sum_up(
            account, view.deposits, {b: self.ask(b, DescribeCollateral(account)) for b in view.books}
        )

    def short(self):
        return self.ask(COLLATERAL, DescribeCollateral(None)).short

    def trade(self, price, quantity=1, contract="P(A, 100)", buyer="alice", seller="bob"):
        self.sell(price, quantity, contract, seller)
        order = self.buy(price, quantity, contract, buyer)
        self.run(1)
        assert self.filled(order) == [quantity]

    def settle(self, expiry=EXPIRY, **prices):
        self.run(max(0, self.rules.closes_at(expiry) - self.now))
        self.prices.setdefault(expiry, {}).update(
            {ticker: Decimal(price) for ticker, price in prices.items()}
        )
        self.run(5)

    def ledger(self):
        ledger = Ledger()
        for event in self.matches():
            ledger.book_interest(event.terms.interest(event.match.offset, event.expiry))
            for order, fill in zip(event.orders, event.match.fills, strict=True):
                for leg in legs_of(order.contract, order.side, fill.quantity, fill.price, fill.legs):
                    ledger.book_fill(
                        (order.account, issuer(order.id)), leg.side, leg.contract, leg.quantity, leg.price
                    )
        for expiry, prices in self.prices.items():
            for ticker, price in prices.items():
                ledger.book_price(expiry, ticker, price)
        return ledger
